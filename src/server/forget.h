/* Forgetting snapshots. Each of these passes over those that the vault does not have. */
#pragma once

#include "server/request.h"

/* Forgets all the snapshots of a vault that has its final record. */
STATUS forget_all_snapshots(server_request *request, vault_state vault);
/* Forgets the deleted snapshots whose time is up. */
STATUS forget_expired_snapshots(server_request *request, vault_state vault);
/* For one whose root is lost. It stays if it is held, or deleted and has yet to expire. */
STATUS forget_unless_kept(server_request *request, vault_state vault, const digest *id, bool *is_kept);

/* These two are for within a turn, and for a snapshot that the vault has. The first forgets it for good. */
STATUS turn_forget(journal_turn *turn, const digest *vault_id, const digest *id);
/* Deletes a live snapshot of the request's vault, whose mark is `earlier`. `until` gets its expiry, or 0 if
 * it is not kept. */
STATUS turn_delete(const server_request *request, journal_turn *turn, const digest *id,
                   const deletion_mark *earlier, int64_t *until);
