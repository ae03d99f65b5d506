/* Freeing the space that no snapshot uses. The server does the work, and needs no key for it. */
#pragma once

#include "client/vault.h"
#include "protocol/keeping.h"
#include "protocol/pruning.h"
#include "protocol/upkeep.h"

/* The uploads of a backup that has been silent for `abandon_after` seconds are given up. */
STATUS prune_run(session *s, uint64_t abandon_after, prune_reply *out);
/* ERR_USAGE from a server of release 1.0, unless the request is for a plain prune. */
STATUS prune_run_to_limit(session *s, const prune_to_limit_request *request, prune_to_limit_reply *out);
/* For the owner or an admin, who must rekey the vault actively next. After both, the store has no byte of any
 * package or object that the vault had and that nothing uses now. It gives up on the vault's unfinished
 * backups. `is_complete` is false if a store of a dispersal is behind; the first prune after its repair then
 * finishes the job. */
STATUS purge_vault(const vault *v, bool *is_complete);
/* After a prune, signs the final records that are due. `ended` gets the names of their vaults. */
STATUS end_expired_vaults(session *s, const kept_totals_list *kept, strings *ended);
