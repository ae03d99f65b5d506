/* The ends of a fallback: it expires, it becomes obsolete, an admin confirms what has replaced it, or an
 * admin puts it back. */
#pragma once

#include "catalog/fallbacks.h"
#include "protocol/fallbacks.h"
#include "server/request.h"

enum { FALLBACKS_PER_TURN = 4096 };

bool fallback_is_in(fallback_groups groups, fallback_kind kind);

/* These two only take rows and pieces out of the catalog. The caller deletes the states and the blobs. The
 * first also ends the obsolete ones. The second is ERR_STALE if the vault has any from after that entry. */
STATUS end_expired_fallbacks(server_request *request, vault_state vault);
STATUS end_confirmed_fallbacks(server_request *request, fallback_groups groups, uint32_t entry);
/* In revert.c. A piece stays as it is if none of its old copies is whole. */
STATUS revert_to_fallbacks(server_request *request, fallback_groups groups, bool keeps_stand_ins);

/* The rest is for within a turn. */

STATUS end_expired_states(journal_turn *turn, int64_t vault, size_t *left);
/* Removes the row, and lets go of what it has kept. */
STATUS end_fallback(journal_turn *turn, const fallback *row);
/* Removes only the row, and its charge. */
STATUS remove_fallback_row(journal_turn *turn, const fallback *row);
/* Notes that a prune must remove every unused byte, as the data rekey or the erase would have. */
STATUS add_remains(journal_turn *turn, int64_t vault);
