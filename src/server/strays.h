/* What the store holds and the catalog does not know. It is either left over from a crash, or else the
 * catalog is an old copy and it is live data. Nothing is deleted while the second is possible. */
#pragma once

#include "server/request.h"

/* ERR_DAMAGED if a snapshot under the prefix is unknown. */
STATUS require_known_snapshots(request *rq, const char *prefix);
/* ERR_DAMAGED if the request's vault has a key record that is unknown. The caller has the turn to write. */
STATUS require_known_epoch(const request *rq, db *d);
/* Among the vault's packs, or with NULL among the containers. Adds to `removed`. */
STATUS remove_strays(request *rq, const vault_view *vault, uint64_t *removed);
