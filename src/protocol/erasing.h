/* The operations of a rewrite and an erase. protocol/messages.h has the conventions. */
#pragma once

#include "protocol/writing.h"

/* What becomes of the snapshot that a new one stands in for. These numbers travel in the wire protocol. */
typedef enum {
    ORIGINAL_STAYS,
    ORIGINAL_FORGOTTEN, /* as by FORGET */
    ORIGINAL_ERASED,    /* forgotten for good, or kept as a fallback that only an admin can bring back */
} original_fate;

typedef struct {
    commit_request commit;
    digest original;
    original_fate fate;
} commit_in_place_request;
void commit_in_place_request_encode(const commit_in_place_request *request, buf *out);
STATUS commit_in_place_request_decode(const message *request, commit_in_place_request *out);

typedef struct {
    digest vault;
} purge_request;
void purge_request_encode(const purge_request *request, buf *out);
STATUS purge_request_decode(const message *request, purge_request *out);

typedef struct {
    bool is_complete; /* false while a store of a dispersal is behind */
} purge_reply;
void purge_reply_encode(const purge_reply *reply, buf *out);
STATUS purge_reply_decode(span bytes, purge_reply *out);

/* An erase must upload before it can free anything. So it marks the random tokens of its runs, whose uploads
 * may then go beyond the vault's quota. */
void run_token_mark_erasing(run_token *token);
bool run_token_is_erasing(const run_token *token);
