/* Blobs whose live pieces a prune rewrites together, in the order in which readers will want them. */
#pragma once

#include "server/prune.h"
#include "server/walk_order.h"

/* Why a blob may be rewritten. A wasteful one always is, and the others only if the group gains by it. */
typedef enum { BLOB_WASTEFUL, BLOB_SMALL, BLOB_SCATTERED } repack_reason;

typedef struct {
    blob_row row;
    repack_reason reason;
    VEC(uint64_t) stages; /* those of its pieces that the latest snapshots need */
    uint64_t pieces;
} planned_blob;

/* The caller sets the first group of fields, and zeroes the rest. */
typedef struct {
    pruning *prune;
    const vault_view *vault; /* NULL for shared containers */
    walk_order *order;
    uint64_t max_live_bytes; /* which is the room that a rewrite needs in the store */

    VEC(planned_blob) planned;
} repack_group;
void repack_group_free(repack_group *group);

/* Rewrites the group first, if the blob does not fit in. */
STATUS repack_group_add(repack_group *group, const blob_row *row, repack_reason reason);
/* Rewrites what is worth it, and leaves the group empty. */
STATUS repack_group_finish(repack_group *group);
