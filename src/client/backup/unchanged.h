/* Finding out that a file has not changed since an earlier backup. The stamps of the same job are asked
 * first, and then those of this host's other jobs that saved the file, so that a new list of paths does not
 * make a backup read everything again. */
#pragma once

#include "client/backup/backup.h"
#include "client/backup/stamps.h"

typedef struct other_job other_job;

typedef struct {
    const vault *v;
    const backup_options *options;
    uint64_t damage; /* stamps from before the vault's last damage are useless */
    old_stamps own;
    VEC(other_job *) others; /* the newest first */
} earlier_backups;
void earlier_backups_free(earlier_backups *earlier);

/* Adds the other jobs in the cache's directory that saved any of this job's paths. */
void earlier_backups_add_others(earlier_backups *earlier, const char *directory, const job_identity *job);
/* Paths must be asked for in the order of the walk. `from` is NULL if the file must be read. Otherwise its
 * extents come next in there. */
STATUS find_unchanged(earlier_backups *earlier, span path, const struct stat *st, stamp *out,
                      old_stamps **from);
