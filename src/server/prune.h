/* The steps of a prune. None needs a key, and each leaves the repository whole. */
#pragma once

#include "server/blobs.h"

typedef struct {
    request *rq;
    vault_states vaults; /* those that the caller looks after */
    bool cramped;
    uint64_t objects, packages; /* released by those vaults */
    uint64_t released_bytes, held_runs;
    uint64_t repacked, leftovers;
} pruning;

/* Drops the objects and the claims on packages that no snapshot and no running backup needs. */
STATUS prune_unreachable(pruning *p);
/* Deletes empty blobs, and rewrites those that are worth it. */
STATUS prune_repack(pruning *p);
