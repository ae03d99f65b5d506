/* Finding out that a file has not changed since an earlier backup. The file cache of the same job is asked
 * first, and then those of this host's other jobs that saved the file, so that a new list of paths does not
 * make a backup read everything again. */
#pragma once

#include "client/backup/cache/cache.h"
#include "client/backup/cache/file_cache.h"

/* What counts as a change. */
typedef struct {
    bool force; /* every file does */
    bool ignore_ctime;
    bool ignore_inode; /* this implies ignore_ctime */
} change_detection;

typedef struct other_job other_job;

typedef struct {
    const char *directory; /* NULL if no file cache is used */
    const job_identity *job;
    change_detection changes;
    file_cache_reader own;
    VEC(other_job *) others; /* the newest first */
    const vault *v;
    cache *chunks;
    uint64_t damage; /* a file cache from before the vault's last damage is held against `chunks` */
    bool dry_run;    /* so a useless file cache is not deleted */
} earlier_files;

/* For the writer. */

/* Borrows the directory, which may be NULL, and the job. */
earlier_files earlier_files_open(const char *directory, const job_identity *job,
                                 const change_detection *changes);
/* Drops the job's own file cache if it is useless, and finds those of other jobs. `info` is the vault's
 * answer about `own.snapshot`. */
void earlier_files_validate(earlier_files *earlier, const vault *v, cache *chunks, const vault_info *info,
                            bool dry_run);
void earlier_files_free(earlier_files *earlier);

/* For a source. */

typedef struct {
    bool found;              /* or else the file must be read */
    bool lacks_inline_bytes; /* so those must be read from the file */
    file_state state;
    file_cache_reader *from;
} unchanged_file;
/* Paths must be asked for in the order of the walk. */
STATUS find_unchanged(earlier_files *earlier, span path, const struct stat *st, unchanged_file *out);
/* The extent is as extent_write encodes it, and is empty after the last. */
STATUS unchanged_next_extent(const unchanged_file *file, span *out);
