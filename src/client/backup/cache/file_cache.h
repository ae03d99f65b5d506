/* The file cache: for each file of a job's last snapshot, in the order of the walk, what stat said and which
 * extents it had. A file of which stat says the same is not read again. This only saves work, and never
 * fails. */
#pragma once

#include "client/backup/cache/spool.h"
#include "client/backup/walk_order.h"
#include "format/snapshot.h"

#include <sys/stat.h>

/* The fields of stat that show a change. It is stored as it is. */
typedef struct {
    uint64_t size, inode;
    struct {
        int64_t seconds, nanoseconds;
    } mtime, ctime;
} file_stat;
file_stat file_stat_of(const struct stat *st);
bool file_stat_equal(const file_stat *a, const file_stat *b);

typedef struct {
    file_stat stat;
    bool trusted; /* false if another write could leave the same times behind */
    bool has_xattrs;
    uint32_t inode_flags;
} file_state;
/* Take it just before reading the file. */
file_state file_state_of(const struct stat *st);

/* A job is the backups of one list of paths under one host's name. Each job has its own file cache. */
typedef struct {
    label id, host;
    strings paths; /* in the order of the walk */
    /* Set for a member who may not read the vault. The cache then has zeros for the bytes of inline extents.
     */
    bool withholds_contents;
} job_identity;

/* Where that job's file cache lies in the cache's directory. The caller frees it. */
char *file_cache_path(const char *directory, const job_identity *job);
/* Deletes the file caches there that may hold contents of files, those of earlier releases too. */
void file_cache_remove_revealing(const char *directory);
/* Those of all other jobs. */
void file_cache_list_others(const char *directory, const job_identity *job, strings *files);
/* The paths of such a file's job. False if it is another host's, or does not say. */
bool file_cache_read_job_paths(const char *file, const label *host, strings *paths);

typedef struct {
    spool file;
    digest snapshot; /* that holds all these extents */
    uint64_t damage; /* the vault's count when that was made */
    span record;     /* the current one; empty at the end */
} file_cache_reader;
/* It is empty if `path` is NULL, or if the file is missing or damaged. */
file_cache_reader file_cache_reader_open(const char *path);
/* Leaves it empty. */
void file_cache_reader_free(file_cache_reader *from);
/* May change the extent. False if its file must be read again. */
typedef bool extent_renewer(void *context, extent *x);
/* For a reader that was just opened. It goes on with a private copy in that directory, in which every chunk
 * has passed through `renew`. */
void file_cache_reader_renew(file_cache_reader *from, const char *directory, extent_renewer *renew,
                             void *context);
/* Paths must be asked for in the order of the walk. */
bool file_cache_find(file_cache_reader *from, span path, file_state *out);
/* The found file's next extent, as extent_write encodes it. */
bool file_cache_next_extent(file_cache_reader *from, span *out);

typedef struct {
    spool file;
    char *temporary_path; /* NULL if nothing is being written */
    uint64_t file_start;  /* the position of the file that was begun last */
    bool keeps_file;      /* whether that file is recorded */
    bool withholds_contents;
    buf record;
    int error; /* the errno of a failure to keep the cache, or 0 */
} file_cache_writer;
/* One that records nothing, until it is opened. */
file_cache_writer file_cache_writer_none(void);
void file_cache_writer_open(file_cache_writer *to, const char *directory, const job_identity *job);
void file_cache_writer_free(file_cache_writer *to);
void file_cache_begin_file(file_cache_writer *to, span path, const file_state *state);
void file_cache_add_extent(file_cache_writer *to, const extent *x);
/* Takes back the file that was begun last. */
void file_cache_cancel_file(file_cache_writer *to);
/* After the commit. Replaces the job's earlier file cache. */
void file_cache_publish(file_cache_writer *to, const digest *snapshot_id, uint64_t damage);
