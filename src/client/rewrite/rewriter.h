/* Writing a snapshot again without what matches. The new one stands in for the original, and says who made
 * it. */
#pragma once

#include "client/backup/sources/filtered_tree.h"
#include "client/rewrite/matches.h"

/* It serves the snapshots of one vault, so that what they have in common is written once. */
typedef struct {
    tree_filter filter;
    cache *cache;
    original_fate fate;
} rewriter;
rewriter rewriter_new(vault *v, match_finder *finder, original_fate fate);
void rewriter_free(rewriter *r);

/* The same for the same patterns and the same snapshot. */
digest rewrite_key(const history_item *original, const patterns *excludes);

/* Warns and gives a zero id if damage keeps the snapshot as it is. ERR_NOT_FOUND if that has been forgotten
 * or replaced meanwhile. */
STATUS rewriter_write(rewriter *r, const searched_snapshot *original, digest *id);
/* For an original that was rewritten before: only adds the bundles of what it leaves out to the filter's. */
STATUS rewriter_note_bundles(rewriter *r, const searched_snapshot *original);
