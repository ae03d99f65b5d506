/* Changes to a vault's wrapped copies that several handlers make. */
#pragma once

#include "catalog/wrapped.h"
#include "server/request.h"

/* Whether a data rekey to that epoch has yet to wrap the package. A lost one has no bytes to wrap. */
static inline bool needs_wrapping(const held_package *package, uint32_t epoch) {
    return !package->is_lost && package->wrap_epoch < epoch;
}

/* ERR_STALE unless the request's vault has a data rekey under way. Gives the epoch that it began with. */
STATUS require_data_rekey(const server_request *request, db *conn, uint32_t *epoch);
STATUS add_data_rekey(journal_turn *turn, int64_t vault, data_rekey rekey);
/* For when a package that may have been wrapped is read from a shared copy again. It marks the vault's latest
 * data rekey as unfinished, so that `status` asks for it. */
STATUS reopen_data_rekey(journal_turn *turn, int64_t vault);

STATUS drop_wrapped_copy(journal_turn *turn, const piece *copy);
/* The same for a bad copy that nothing replaces. */
STATUS give_up_wrapped_copy(journal_turn *turn, int64_t vault, const piece *copy);
