#include "client/admin/roster_change.h"

#include "base/clock.h"
#include "base/operation.h"
#include "client/admin/endorsements.h"
#include "client/admin/keyrings.h"
#include "client/admin/suspend.h"
#include "client/requests.h"

enum { MAX_RETRIES = 16 };

void roster_change_free(roster_change *change) {
    vaults_free(&change->vaults);
    team_roster_release(&change->draft);
    change->draft = NULL;
    keyring_free(&change->secrets);
    free(change->keyrings_to_replace.at);
    change->keyrings_to_replace = (digests){0};
}

/* The step is random because a draft that is never published leaves keys for its versions behind. With equal
 * steps, the next draft would reach the same version, and so fail to shut out someone who has such a key. */
void draft_renew_attribute(team_roster *draft, const char *attribute) {
    uint16_t step;
    random_bytes(&step, sizeof step);
    roster_advance_attribute(draft, attribute);
    roster_skip_versions(draft, attribute, step);
}

/* A line that was lost may have had the attribute too, and issued keys for version 1. */
void draft_enter_attribute(team_roster *draft, const char *attribute) {
    roster_advance_attribute(draft, attribute);
    if (draft->promotions.n)
        draft_renew_attribute(draft, attribute);
}

void draft_retire_slot(team_roster *draft, uint32_t slot) {
    member *retired = &draft->members.at[slot];
    retired->removed = draft->number;
    vec_each (attribute, &retired->attributes)
        draft_renew_attribute(draft, *attribute);
}

void draft_replace_slot(team_roster *draft, uint32_t slot, const identity *keys) {
    draft_retire_slot(draft, slot);
    member *successor = roster_append(draft, &draft->members.at[slot]);
    /* Appending has moved the members in memory. */
    const member *retired = &draft->members.at[slot];
    successor->kind = retired->kind;
    successor->expires = retired->expires;
    memcpy(successor->name, retired->name, sizeof successor->name);
    successor->sign_key = keys->sign.public;
    successor->box_key = keys->box.public;
    vec_each (attribute, &retired->attributes)
        strings_add(&successor->attributes, *attribute);
}

status check_keys_are_new(const team_roster *roster, const identity *id) {
    vec_each (m, &roster->members)
        if (sign_public_equal(&m->sign_key, &id->sign.public))
            return failure(ERR_FAILED,
                           "this public key is or was that of %s; make another with: reed identity new",
                           m->name);
    return OK;
}

status draft_enroll(team_roster *draft, const identity *id, member_kind kind, member **out) {
    bool is_service = kind_is_service(kind);
    TRY(check_name(id->name, is_service ? "service" : "member"));
    if (roster_find(draft, id->name))
        return failure(ERR_EXISTS, "there is a member or service called %s already", id->name);
    TRY(check_keys_are_new(draft, id));
    member *added = roster_append(draft, NULL);
    memcpy(added->name, id->name, sizeof added->name);
    added->kind = kind;
    added->sign_key = id->sign.public;
    added->box_key = id->box.public;
    *out = added;
    return OK;
}

status roster_change_new_oprf_secret(roster_change *change) {
    team_roster *draft = change->draft;
    return oprf_generate(draft->settings.oprf, &change->secrets.oprf_secret, &draft->oprf_public);
}

static STATUS sign_draft(roster_change *change, const team_roster *before) {
    const authority *master = &change->custody->authority;
    SCOPED(sign_pair) root;
    SCOPED(sign_pair) previous_root;
    authority_root(master, change->draft->generation, &root);
    authority_root(master, before->generation, &previous_root);
    return roster_sign(change->draft, &change->s->me.sign, &root, &previous_root);
}

/* Sealing gives other bytes each time, which every layer would have to store. */
static bool must_seal_secrets_again(const team_roster *before, const team_roster *draft) {
    if (roster_changes_key_managers(draft) || roster_threshold(draft) != roster_threshold(before))
        return true;
    return draft->generation != before->generation ||
           !span_equal(buf_span(&draft->oprf_public), buf_span(&before->oprf_public));
}

/* Identities and a rotated authority are on disk before the roster that needs them is published. A keyring
 * works with or without that roster, so the keyrings are sent only when nothing else is left to fail. */
static STATUS publish(roster_change *change, const team_roster *before) {
    session *s = change->s;
    team_roster *draft = change->draft;
    SCOPED(buf) keyrings = {0};
    if (change->enrollees)
        TRY(enrollees_check_files(change->enrollees, s, draft));
    TRY(endorse_signatures(change, before));
    if (must_seal_secrets_again(before, draft))
        TRY(authority_store_secrets(&change->custody->authority, draft, &change->secrets));
    TRY(keyrings_issue(change, before, &keyrings));
    TRY(sign_draft(change, before));

    if (change->enrollees)
        TRY(enrollees_write_files(change->enrollees, s, draft));
    if (draft->generation != before->generation)
        TRY(custody_save(change->custody));
    TRY(keyrings_send(change, buf_span(&keyrings)));
    return ask_put_roster(s->storage, &(put_roster_request){.roster = buf_span(&draft->bytes)});
}

static STATUS attempt(roster_change *change, roster_edit *edit, const void *args) {
    session *s = change->s;
    roster_change_free(change);
    change->damaged = 0;
    change->replaces_oprf_secret = false;
    TRY(session_refresh(s));
    if (!member_is_admin(s->self))
        return failure(ERR_DENIED, "access denied: %s is not an admin", s->self->name);
    if (change->suspend_first && !change->dry_run)
        TRY(change->suspend_first(change, args));
    if (change->expects_damage)
        TRY(vaults_open_quietly(s, &change->vaults, &change->damaged));
    else
        TRY(vaults_open(s, ALL_VAULTS, &change->vaults, &change->damaged));

    OWNED(team_roster) before = roster_keep(s->roster);
    TRY(authority_open_secrets(&change->custody->authority, before, &change->secrets));
    change->draft = roster_draft(before);
    change->draft->signer = s->self->slot;
    TRY(edit(change, args));
    if (change->already_done || change->dry_run)
        return OK;
    return publish(change, before);
}

static STATUS apply_with_retries(roster_change *change, roster_edit *edit, const void *args) {
    backoff pause = {.patience = retry_patience()};
    status result = attempt(change, edit, args);
    for (int retry = 0; result == ERR_STALE && retry < MAX_RETRIES; retry++) {
        if (!backoff_wait(&pause))
            break;
        result = attempt(change, edit, args);
    }
    if (result != OK && change->keyrings_sent && change->grants_attributes)
        warning("keys for the new attributes may have reached the store, and work even though the roster "
                "does not show them. Repeat the command; if they are not wanted after all, revoke them "
                "afterwards");
    if (result != OK || change->dry_run)
        return result;

    if (change->next_seed)
        TRY(session_become(change->s, change->next_seed));
    else
        TRY(session_refresh(change->s));
    session_notify_key_managers(change->s);
    return OK;
}

status roster_change_apply(roster_change *change, roster_edit *edit, const void *args) {
    status result = apply_with_retries(change, edit, args);
    settle_suspension(change, result);
    return result;
}
