/* The order in which readers will want the pieces, as far as a server can tell without a key.
 *
 * It follows the catalog's references depth first: from each writer's latest snapshot in each vault, and then
 * from the other snapshots, newest first. A piece's *position* is how many bytes of its kind came before it.
 * A *stage* is a stretch of positions that a reader takes with one request. All this is only a hint, so it
 * does not matter if the catalog changes meanwhile. */
#pragma once

#include "catalog/diskmap.h"
#include "server/request.h"

#define NO_POSITION UINT64_MAX

/* Zeroed, it knows no position. */
typedef struct {
    diskmap positions;       /* from a piece's serial */
    diskmap spreads;         /* from a blob's serial */
    uint64_t latest_ends[2]; /* the positions at which the latest snapshots end, for each piece_kind */
} walk_order;
void walk_order_free(walk_order *order);

STATUS walk_order_find(server_request *request, walk_order *out);
/* NO_POSITION if the walk did not reach the piece. */
STATUS walk_order_position(walk_order *order, int64_t piece_id, uint64_t *out);
/* False unless the position is part of a latest snapshot. */
bool walk_order_stage(const walk_order *order, piece_kind kind, uint64_t position, uint64_t *stage);

typedef struct {
    uint64_t first_position; /* NO_POSITION if the walk did not reach the blob */
    uint64_t stages;         /* in which the latest snapshots need something from it */
} blob_spread;
STATUS walk_order_spread(walk_order *order, int64_t blob_id, blob_spread *out);
