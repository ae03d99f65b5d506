#include "client/admin/rotation.h"

#include "base/operation.h"
#include "client/admin/first_roster.h"
#include "client/admin/suspend.h"
#include "client/passphrase.h"

status authority_change_passphrase(authority_custody *custody, reed_new_passphrase passphrase) {
    TRY(new_passphrase_get(passphrase, NULL, &custody->next_passphrase));
    if (custody->next_passphrase.n == 0)
        return failure(ERR_FAILED, "the new passphrase is empty, so nothing was changed");
    return custody_save(custody);
}

typedef struct {
    identity *new_founder; /* the edit sets it, and the change borrows its seed */
} edit_args;

/* Whoever has the old authority can act as the founder. */
static status suspend_founder(roster_change *change, const void *context) {
    (void)context;
    const authority *master = &change->custody->authority;
    const team_roster *roster = change->s->roster;
    TRY(authority_check(master, roster));
    SCOPED(identity) keys = {0};
    founder_identity(master, roster->generation, &keys);
    const member *founder = roster_find_key(roster, &keys.sign.public);
    return founder ? suspend_for_change(change, founder->slot, SUSPENDED_TO_ROTATE, NULL) : OK;
}

/* The founder's keys are replaced too. They come from the authority, so whoever had that had them as well. */
static status edit_rotate(roster_change *change, const void *context) {
    const edit_args *args = context;
    authority *master = &change->custody->authority;
    team_roster *draft = change->draft;
    SCOPED(identity) old_founder = {0};
    founder_identity(master, draft->generation, &old_founder);
    const member *founder = roster_find_key(draft, &old_founder.sign.public);

    authority_advance(master, draft);
    founder_identity(master, draft->generation, args->new_founder);
    bool founder_is_acting = founder && founder->slot == change->s->self->slot;
    change->next_seed = founder_is_acting ? &args->new_founder->seed : NULL;
    if (founder)
        draft_replace_slot(draft, founder->slot, args->new_founder);
    return roster_change_new_oprf_secret(change);
}

status authority_rotate(roster_change *change, bool lazy, vault_outcomes *out) {
    SCOPED(identity) new_founder = {0};
    change->suspend_first = suspend_founder;
    status applied = roster_change_apply(change, edit_rotate, &(edit_args){.new_founder = &new_founder});
    change->next_seed = NULL;
    TRY(applied);
    /* Whoever has the old root key could forge any roster that follows the old anchor. So the founder's trust
     * starts at the new roster from now on. */
    change->custody->authority.anchor = anchor_at(change->s->roster);
    TRY(custody_save(change->custody));
    return rekey_affected_vaults(change, &(rekey_options){.lazy = lazy}, out);
}

status authority_rotate_with_passphrase(roster_change *change, reed_new_passphrase passphrase, bool lazy,
                                        vault_outcomes *out) {
    buf *next_passphrase = &change->custody->next_passphrase;
    TRY(new_passphrase_get(passphrase, NULL, next_passphrase));
    if (next_passphrase->n == 0)
        warning("the passphrase stays the same: whoever knows it and gets the new authority has everything. "
                "Change it with --new-password-file as part of a rotation");
    status result = authority_rotate(change, lazy, out);
    /* If the rotation failed before it saved anything, a later one must not seal with this passphrase. */
    buf_free(next_passphrase);
    return result;
}
