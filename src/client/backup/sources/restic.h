/* The source that reads one snapshot of a restic repository. */
#pragma once

#include "client/backup/writer/source.h"
#include "client/restic/readers.h"
#include "client/restic/snapshot.h"
#include "client/restic/tree_loader.h"

/* What the snapshots of one import share. The caller sets the repository and the next two fields, and zeros
 * the rest. The index is loaded when a snapshot first needs it. */
typedef struct {
    restic_packs packs;
    size_t processors;
    bool expects_more; /* another snapshot follows the present one */

    tree_loader *trees;
    reader_pool data_readers;
    bool has_warned_of_windows;
} restic_reading;
void restic_reading_free(restic_reading *reading);

typedef struct {
    snapshot_source source;
    restic_reading *reading;
    const restic_snapshot *original;
    /* The original's, as far as a summary has room for them. */
    char host[SNAPSHOT_MAX_TEXT + 1];
    strings tags;
    /* The failure of `fill` is about this snapshot alone. */
    bool is_unusable;
} restic_source;
NONNULL restic_source *restic_source_new(restic_reading *reading, const restic_snapshot *original);
