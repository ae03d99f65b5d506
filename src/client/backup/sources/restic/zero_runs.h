/* Gives a file's bytes to the pipeline, with long runs of zeros as holes. restic does not record holes. Those
 * made here lie where a file system has them, so a sparse file gets the chunks that a backup of it gets. */
#pragma once

#include "client/backup/writer/source.h"

/* restic cuts a run of zeros into blobs of this size, so a longer run always reaches the edge of a blob. */
#define RESTIC_ZERO_BLOB (512 * KIB)

/* For one file. All but `to` starts as zero. */
typedef struct {
    pipeline *to;
    uint64_t size;  /* so far */
    uint64_t zeros; /* at its end, which the pipeline does not have yet */
} zero_runs;

STATUS zero_runs_add(zero_runs *file, span blob);
void zero_runs_add_zeros(zero_runs *file, size_t count);
STATUS zero_runs_finish(zero_runs *file);
