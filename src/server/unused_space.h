/* How much of a prune's blobs is unused, and which of them it must rewrite to keep within its limit. */
#pragma once

#include "server/prune.h"

/* In a dry run: so many of the blob's live bytes would have gone. */
STATUS note_vacated(pruning *prune, int64_t blob, uint64_t bytes);

typedef status blob_visitor(void *context, const blob_row *row);
/* Visits those up to the serial `newest`. In a dry run, they have the live bytes that would be left. */
STATUS each_blob_of(pruning *prune, blob_set set, int64_t newest, blob_visitor *visit, void *context);

/* The prune's limit, as a share of the live bytes. */
STATUS find_unused_share(pruning *prune, double *share);

typedef struct {
    /* A blob is rewritten if more than that share of it is unused, or if it is smaller than that. */
    int64_t waste_percent;
    uint64_t small_size;
    /* What follows from that: */
    uint64_t wasteful_blobs;
    uint64_t freed_bytes;  /* by rewriting those, and by deleting the empty ones */
    uint64_t unused_bytes; /* that stay */
} repack_plan;

/* Takes the highest threshold of waste that leaves no more than that share of it in the blobs that stay. */
STATUS plan_repack(pruning *prune, blob_set set, int64_t newest, double share, repack_plan *out);

static inline bool is_wasteful(const blob_row *row, int64_t waste_percent) {
    return blob_waste(row) * 100 > (int64_t)row->size * waste_percent;
}
