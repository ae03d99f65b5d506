/* The source that gives the tree of a snapshot in the same vault, without what some patterns match. It reads
 * and writes only the directories on the way to a match, and no file's data. */
#pragma once

#include "base/pattern.h"
#include "client/backup/writer/source.h"
#include "client/read/relocation.h"

/* It serves all the snapshots of one vault. The caller sets the first group of fields, and leaves the rest
 * zero. */
typedef struct {
    vault *v;
    const patterns *excludes;
    diskmap *ways; /* the paths of all directories below which something matches, in any of the snapshots */
    bool notes_bundles;

    diskmap bundles; /* with `notes_bundles`: those that hold some of what was left out */
    diskmap counted; /* from the object of a directory that was left out to the counts below it */
    diskmap file_parts;
    diskmap learnt; /* the objects that the cache was given */
    relocation moved;
} tree_filter;
void tree_filter_free(tree_filter *filter);

/* It borrows both. */
snapshot_source *filtered_tree_source_new(tree_filter *filter, const summary *original);
/* Only adds to `bundles`, as giving the tree would. */
STATUS tree_filter_note_bundles(tree_filter *filter, const summary *original);
