/* A second walk that runs ahead of the backup, and adds up the sizes of the files for the progress's total.
 */
#pragma once

#include "base/threads.h"
#include "client/backup/sources/files/scan_plan.h"

/* The caller sets `plan`, and leaves the rest zero. */
typedef struct {
    const scan_plan *plan;
    thread_group thread;
    atomic_bool stop;
    uint64_t bytes;
} size_estimate;
void size_estimate_start(size_estimate *estimate);
/* Stops the walk if it is still going on. */
void size_estimate_free(size_estimate *estimate);
