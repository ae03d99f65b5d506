/* Strays: what the store holds and the catalog does not know. Either a crash has left it over, or the catalog
 * is an old copy and it is live data. Nothing is deleted while the second is possible. */
#pragma once

#include "server/request.h"

/* ERR_DAMAGED if the store has a snapshot that is unknown, or ERR_NEWER if a newer reed wrote that snapshot.
 * It looks at one vault, or with NULL at all. */
STATUS require_known_snapshots(server_request *request, const digest *vault);
/* ERR_DAMAGED if the request's vault has a key record that is unknown. The caller has the write turn. */
STATUS require_known_epoch(const server_request *request, db *conn);
/* Deletes the strays among the vault's packs, or with NULL among the containers. Adds to `removed`. */
STATUS remove_strays(server_request *request, const vault_view *vault, uint64_t *removed);
