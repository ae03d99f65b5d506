#include "client/admin/lost_keyrings.h"

static status edit_replace_lost(roster_change *change, const void *context) {
    const digests *lost = context;
    vec_each (m, &change->draft->members)
        vec_each (hash, lost)
            if (!m->removed && digest_equal(hash, &m->keys_hash))
                vec_add(&change->keyrings_to_replace, *hash);
    change->already_done = change->keyrings_to_replace.n == 0;
    return OK;
}

/* Sealing is random, so the new keyring has another hash than the lost one, and that takes a new roster. */
status keyrings_replace_lost(roster_change *change, const digests *lost) {
    change->expects_damage = true;
    return roster_change_apply(change, edit_replace_lost, lost);
}
