/* Operation 35: a prune with a limit on what stays unused, or one that only counts. protocol/messages.h has
 * the conventions. */
#pragma once

#include "protocol/upkeep.h"

/* These numbers travel in the wire protocol. */
typedef enum { UNUSED_BY_DEFAULT, UNUSED_PER_MILLION, UNUSED_BYTES, UNUSED_UNLIMITED } unused_unit;

/* How much of the blobs that stay may belong to no piece. A share is one of the bytes in use. */
typedef struct {
    unused_unit unit;
    uint64_t amount;
} unused_limit;

typedef struct {
    uint32_t abandon_after;
    bool dry_run;
    unused_limit max_unused;
} prune_to_limit_request;

void prune_to_limit_request_encode(const prune_to_limit_request *request, buf *out);
STATUS prune_to_limit_request_decode(const message *request, prune_to_limit_request *out);

typedef struct {
    prune_reply pruned;
    uint64_t unused_bytes; /* that stay; 0 for all but staff */
    bool is_over_limit;    /* damage or a full store has kept it from meeting a limit that was given */
} prune_to_limit_reply;

void prune_to_limit_reply_encode(const prune_to_limit_reply *reply, buf *out);
STATUS prune_to_limit_reply_decode(span bytes, prune_to_limit_reply *out);
