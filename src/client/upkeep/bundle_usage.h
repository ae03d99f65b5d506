/* How much of each bundle a vault's snapshots use. */
#pragma once

#include "client/upkeep/chunk_census.h"

typedef struct {
    uint64_t size, live_bytes;
    bool by_write_only_host;
} bundle_usage;

typedef struct {
    diskmap counted; /* the chunk_places in bundles that are in use */
    diskmap usage;   /* from the id of each such bundle to its bundle_usage */
} usage_count;
void usage_count_free(usage_count *count);

/* `out` starts as zeros. */
STATUS usage_count_take(chunk_census *census, usage_count *out);
/* Moves `id` on through the bundles. It starts empty. */
STATUS usage_count_next(usage_count *count, buf *id, bundle_usage *out, bool *found);
