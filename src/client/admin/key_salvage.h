/* Finding a vault's keys again after an owner has signed garbage in place of a key state or a link. The good
 * states are among the vault's fallbacks, which only an admin can fetch. */
#pragma once

#include "client/vault.h"
#include "protocol/fallbacks.h"

typedef struct {
    bool is_needed;        /* if not, the rest is zero */
    buf anchors;           /* every state that opens */
    uint32_t rights_epoch; /* the record whose owner and policies count, since the later ones hold garbage */
    uint32_t oldest_epoch; /* that its state leads back to, of those that the vault needs */
} key_salvage;
void key_salvage_free(key_salvage *salvage);

/* ERR_DAMAGED unless the newest state opens, and leads back to that epoch. */
STATUS vault_verify_keys(vault *v, uint32_t oldest_epoch);

/* Fails if the keys are broken and no fallback mends them. A newest state that the store has lost may yet be
 * put back, and so may one that has expired. So those are given up only `at_any_cost`. */
STATUS key_salvage_find(vault *v, const fallback_summary *kept, bool at_any_cost, key_salvage *out);
/* Starts a new chain in the vault's next record, and links it to what was salvaged. Format 1 has no bridges.
 * There the earlier states are known only to this client, until it has resealed every object. */
void key_salvage_link(const key_salvage *salvage, const vault *v, record *next, key_state *state);
