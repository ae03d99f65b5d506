/* The files of a job's last snapshot, in the order of the walk: how each looked, and its extents. A file
 * that looks the same is not read again. Like the cache, this only saves work and never fails. */
#pragma once

#include "client/backup/spool.h"
#include "format/snapshot.h"

#include <sys/stat.h>

typedef struct {
    uint64_t size, inode;
    int64_t mtime[2], ctime[2];
} file_look;
file_look look_of(const struct stat *st);
bool look_equal(const file_look *a, const file_look *b);

typedef struct {
    file_look look;
    bool trusted, has_xattrs;
} stamp;
/* Take it just before reading. It is not trusted if another write could leave the same times behind. */
stamp stamp_of(const struct stat *st);

/* Orders paths as the walk meets them. */
int compare_walk_order(span a, span b);
void sort_in_walk_order(strings *paths);

/* A job is the backups of one list of paths under one host's name. */
typedef struct {
    label id, host;
    strings paths; /* in the order of the walk */
} job_identity;

/* The files in the cache's directory that hold the stamps of all other jobs. */
void stamps_list_others(const char *directory, const job_identity *job, strings *files);
/* The paths of such a file's job. False if it is another host's, or does not say. */
bool stamps_read_paths(const char *file, const label *host, strings *paths);

typedef struct {
    spool file;
    digest snapshot; /* that holds all these extents */
    uint64_t damage;
    span record;
} old_stamps;
/* `directory` may be NULL. Stamps that are missing or damaged are empty. */
old_stamps old_stamps_open(const char *directory, const label *job);
old_stamps old_stamps_open_file(const char *path);
void old_stamps_free(old_stamps *s);
/* Paths must be asked for in order. */
bool old_stamps_find(old_stamps *s, span path, stamp *out);
/* The found file's next extent, as extent_write has it. */
bool old_stamps_extent(old_stamps *s, span *out);

typedef struct {
    spool file;
    char *path;
    uint64_t file_start;
    bool wanted;
    buf record;
    int error; /* the errno of a failure to keep them, or 0 */
} new_stamps;
new_stamps new_stamps_open(const char *directory, const job_identity *job);
void new_stamps_free(new_stamps *s);
void new_stamps_begin(new_stamps *s, span path, const stamp *st);
void new_stamps_extent(new_stamps *s, const extent *x);
/* Takes back the file that was begun last. */
void new_stamps_cancel(new_stamps *s);
void new_stamps_publish(new_stamps *s, const digest *snapshot_id, uint64_t damage);
