/* The steps of a prune. None needs a key, and each leaves the repository whole. */
#pragma once

#include "server/request.h"

typedef struct {
    server_request *request;
    vault_states vaults;    /* those that the caller looks after */
    bool is_short_of_space; /* so the steps must be small */
    int64_t silent_since;   /* a backup that has done nothing since that time is given up on */
    blob_name unreadable;   /* a blob that was to be rewritten, and that its disk could not deliver */
    prune_reply report;
} pruning;

/* Drops the objects and the claims on packages that no snapshot and no running backup needs. In sweep.c. */
STATUS prune_unreachable(pruning *prune);
/* In repack.c. */
STATUS prune_empty_blobs(pruning *prune);
/* Deletes empty blobs, and rewrites those that are worth it. */
STATUS prune_repack(pruning *prune);
