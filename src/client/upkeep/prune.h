/* Freeing the space that no snapshot uses. The server does the work, and needs no key for it. */
#pragma once

#include "client/session.h"
#include "protocol/keeping.h"
#include "protocol/pruning.h"
#include "protocol/upkeep.h"

/* The uploads of a backup that has been silent for `abandon_after` seconds are given up. */
STATUS prune_run(session *s, uint64_t abandon_after, prune_reply *out);
/* ERR_USAGE from a server of release 1.0, unless the request is for a plain prune. */
STATUS prune_run_to_limit(session *s, const prune_to_limit_request *request, prune_to_limit_reply *out);
/* After a prune, signs the final records that are due. `ended` gets the names of their vaults. */
STATUS end_expired_vaults(session *s, const kept_totals_list *kept, strings *ended);
