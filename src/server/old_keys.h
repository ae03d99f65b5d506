/* The key state that belongs to a record, and deleting the sealed keys that a record or a roster has
 * replaced.
 *
 * Deleting spares whatever was stored for a later epoch or roster. It also spares the states that are
 * fallbacks. Whatever else an earlier one used is never needed again. */
#pragma once

#include "server/request.h"

blob_name state_blob_of(const record *r);
/* Appends the encrypted key state. ERR_DAMAGED if it has no good copy. */
STATUS read_key_state(const repository *repo, const record *r, buf *out);

/* In the turn that enters the record or the roster: discards what the journal has as current, up to a limit.
 */
STATUS discard_old_states(journal_turn *turn, const record *published);
STATUS discard_old_keyrings(journal_turn *turn, const team_roster *published);

/* After that turn: discards the rest and empties the trash. They then delete every other copy that the store
 * lists, such as one from an attempt that was never entered. */
STATUS delete_old_states(server_request *request, const record *published);
STATUS delete_old_keyrings(server_request *request, const team_roster *published);
