/* How long things are kept. A server's period says how long for what is deleted through it from now on. Each
 * deletion is entered with its expiry, so every other server and every direct prune obeys that too. */
#pragma once

#include "server/request.h"

/* When something that this request deletes would expire by the server's period, or 0 if it has none. */
int64_t period_end(const server_request *request);

typedef struct {
    int64_t until; /* 0 if no period applies */
    bool has_hold;
} vault_keeping;

/* Until when whatever this request deletes or replaces in the vault must be kept: for the server's period,
 * and until all that was deleted there has expired. Also whether a snapshot in it is held. */
STATUS read_vault_keeping(const server_request *request, db *conn, int64_t vault, vault_keeping *out);
