/* Deleting the sealed keys that a published record or roster has replaced.
 *
 * Neither function needs the write turn. They spare whatever was stored for a later epoch or roster, and what
 * an earlier one used can never be needed again. */
#pragma once

#include "server/repository.h"

/* The name of the encrypted key state that belongs to the record. */
blob_name state_blob_of(const record *r);

/* Deletes the vault's key states up to that record's epoch, but for its own. */
STATUS delete_old_states(const repository *repo, const record *published);
/* Deletes the keyrings that were issued up to that roster, but for those of its active members. */
STATUS delete_old_keyrings(const repository *repo, const team_roster *published);
