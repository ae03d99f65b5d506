#include "client/rekey.h"

#include "base/operation.h"
#include "base/text.h"
#include "client/admin/derivation_key.h"
#include "client/admin/key_salvage.h"
#include "client/fallbacks.h"
#include "client/requests.h"
#include "client/vault_deletion.h"

/* How often a record is made again because a newer roster overtook it. */
enum { MAX_RETRIES = 8 };

void rekey_report_free(rekey_report *report) {
    strings_free(&report->gained);
    strings_free(&report->lost);
}

status rekey_check_nothing_dropped(uint64_t unopenable) {
    if (unopenable)
        return failure(ERR_DAMAGED, "the rekey is complete, but %s could not be opened. See: reed check",
                       counted(unopenable, "damaged object").s);
    return OK;
}

static STATUS find_owner(const team_roster *roster, const char *name, uint32_t *id) {
    const member *m = roster_find(roster, name);
    if (!m || m->kind != MEMBER_USER)
        return failure(ERR_USAGE, "there is no user called %s to own the vault. See: reed user list", name);
    *id = m->id;
    return OK;
}

/* Without a text, it is the policy of before, brought up to date with the roster. */
static STATUS next_policy(const char *text, const policy *before, const team_roster *roster, policy_use use,
                          policy *out) {
    if (!text) {
        *out = policy_renewed(before, roster);
        return OK;
    }
    status parsed = policy_parse(text, roster, use, out);
    if (parsed != OK && use == POLICY_WRITERS)
        return failure(parsed, "writers: %s", status_message());
    return parsed;
}

static void add_writer(record *next, const member *writer) {
    if (!writer || may_write(next, writer))
        return;
    policy wider = policy_or_member(&next->writers, writer);
    policy_free(&next->writers);
    next->writers = wider;
}

static STATUS draft_record(const session *s, const record *before, const vault_change *change, record *next) {
    memcpy(next->name, before->name, sizeof next->name);
    next->owner = before->owner;
    if (change->owner)
        TRY(find_owner(s->roster, change->owner, &next->owner));
    TRY(next_policy(change->readers, &before->readers, s->roster, POLICY_READERS, &next->readers));
    TRY(next_policy(change->writers, &before->writers, s->roster, POLICY_WRITERS, &next->writers));
    if (change->added_writer)
        add_writer(next, roster_find(s->roster, change->added_writer));
    return OK;
}

static STATUS publish_first_record(vault *v, record *first, const key_state *state) {
    session *s = v->s;
    SCOPED(buf) encrypted_state = {0};
    TRY(record_issue(first, NULL, s->roster, s->self, &s->me.sign, state, &encrypted_state));
    create_vault_request request = {.record = buf_span(&first->bytes), .state = buf_span(&encrypted_state)};
    TRY(ask_create_vault(s->storage, &request));
    return vault_adopt(v, first, state);
}

/* `state` is NULL for a deletion. `active` tells the server that re-encryption follows. */
static STATUS publish_next_record(vault *v, record *next, const key_state *state, bool active) {
    session *s = v->s;
    SCOPED(buf) encrypted_state = {0};
    TRY(record_issue(next, vault_head(v), s->roster, s->self, &s->me.sign, state, &encrypted_state));
    put_record_request request = {.vault = v->id,
                                  .record = buf_span(&next->bytes),
                                  .state = buf_span(&encrypted_state),
                                  .active = active};
    TRY(ask_put_record(s->storage, &request));
    return vault_adopt(v, next, state);
}

static STATUS check_may_create(const session *s, const record *first) {
    if (!may_govern(first, s->self)) {
        if (s->self->kind == MEMBER_USER)
            return failure(ERR_DENIED, "access denied: only an admin creates a vault for another owner");
        return failure(ERR_DENIED, "access denied: a write-only host cannot create a vault");
    }
    const member *namesake = roster_find(s->roster, first->name);
    if (namesake && namesake->kind == MEMBER_USER && namesake->id != first->owner)
        return failure(ERR_DENIED, "access denied: the name %s is reserved for a vault that %s owns",
                       first->name, first->name);
    return OK;
}

static STATUS try_create(const char *name, const vault_change *change, vault *v) {
    const session *s = v->s;
    record defaults = {.owner = s->self->id};
    memcpy(defaults.name, name, strlen(name));
    SCOPED(record) first = {0};
    TRY(draft_record(s, &defaults, change, &first));
    TRY(check_may_create(s, &first));
    SCOPED(key_state) state;
    regression_start(&state);
    return publish_first_record(v, &first, &state);
}

/* A deleted vault that has expired gives up its name. `refusal` is what the server said. */
static STATUS take_over_name(session *s, const char *name, status refusal) {
    status_saved saved;
    bool has_ended;
    status_save(&saved, refusal);
    bool is_free = vault_end_if_expired(s, name, &has_ended) == OK && has_ended;
    return is_free ? OK : status_restore(&saved);
}

status vault_create(session *s, const char *name, const vault_change *change, vault *out) {
    TRY(check_name(name, "vault"));
    TRY(session_refuse_guest(s, "create a vault"));
    out->s = s;
    status result = try_create(name, change, out);
    if (result == ERR_EXISTS) {
        TRY(take_over_name(s, name, result));
        result = try_create(name, change, out);
    }
    for (int retry = 0; result == ERR_STALE && retry < MAX_RETRIES; retry++) {
        TRY(session_refresh(s));
        result = try_create(name, change, out);
    }
    return result;
}

static void compare_readers(const record *before, const record *after, const team_roster *roster,
                            rekey_report *out) {
    vec_each (m, &roster->members) {
        if (m->removed)
            continue;
        bool read_before = may_read(before, m);
        bool reads_after = may_read(after, m);
        if (reads_after && !read_before)
            strings_add(&out->gained, m->name);
        if (read_before && !reads_after)
            strings_add(&out->lost, m->name);
    }
    strings_sort_unique(&out->gained);
    strings_sort_unique(&out->lost);
}

static bool have_same_rights(const record *a, const record *b) {
    SCOPED(buf) of_a = {0};
    SCOPED(buf) of_b = {0};
    policy_write(&a->readers, &of_a);
    policy_write(&a->writers, &of_a);
    policy_write(&b->readers, &of_b);
    policy_write(&b->writers, &of_b);
    return a->owner == b->owner && span_equal(buf_span(&of_a), buf_span(&of_b));
}

static STATUS require_owner_or_admin(const vault *v, const char *action) {
    if (!may_govern(vault_head(v), v->s->self))
        return failure(ERR_DENIED, "access denied: only its owner or an admin may %s vault %s", action,
                       vault_head(v)->name);
    return OK;
}

/* Only an owner who stays may continue the chain, and only from a state that they made themselves, with their
 * present keys and under the present authority. Otherwise someone else might be able to wind it too. */
static bool may_continue_chain(const session *s, const record *head, const record *next) {
    if (head->roster_number < roster_latest_promotion(s->roster))
        return false;
    bool is_and_stays_owner = head->owner == s->self->id && next->owner == s->self->id;
    return is_and_stays_owner && head->signer == s->self->slot && head->generation == s->roster->generation;
}

/* Leaves `out` NULL if the member's derivation key cannot wind the state of `head`.
 *
 * A record does not say why a chain was started anew, and the store can put any earlier key back. So such a
 * chain is only ever wound with a key that is made here, after its start, and that its records then name.
 * Making one takes about a second, and leaves the last such vault with a key that is gone. So a session does
 * it for one vault, and the others start a new chain again, which costs nothing. */
static STATUS find_winding_key(session *s, const record *head, rsa_key **out) {
    OWNED(rsa_key) key = NULL;
    bool was_restarted = head->link_kind == LINK_SEALED || head->link_kind == LINK_BRIDGE;
    if (was_restarted) {
        if (!digest_is_zero(&s->renewed_for) && !digest_equal(&s->renewed_for, &head->vault))
            return OK;
        s->renewed_for = head->vault;
    }
    status fetched = was_restarted ? derivation_key_renew(s, &key) : derivation_key_get(s, &key);
    /* A new chain does without the key, so a rekey need not fail because a later release stored it. */
    if (fetched == ERR_NEWER) {
        notice(NOTICE_INFO, "%s; starting a new chain of keys", status_message());
        return OK;
    }
    TRY(fetched);
    /* Any other key may be older than the chain, and the state may lie beyond its modulus. */
    if (head->link_kind == LINK_WOUND && !span_equal(buf_span(&head->link), rsa_modulus(key)))
        return OK;
    *out = TAKE(key);
    return OK;
}

/* Makes the next key state, and the record's link back to the present one. Without a key it starts a new
 * chain. */
static STATUS advance_state(const vault *v, rsa_key *winding_key, record *next, key_state *state) {
    if (!winding_key) {
        regression_start(state);
        regression_seal_previous(state, &v->state, &next->link);
        next->link_kind = LINK_SEALED;
        return OK;
    }
    *state = v->state;
    TRY(regression_wind(winding_key, state));
    buf_add(&next->link, rsa_modulus(winding_key));
    next->link_kind = LINK_WOUND;
    return OK;
}

static STATUS check_may_revert(const vault *v, const vault_change *change, const fallback_summary *kept) {
    if (!member_is_admin(v->s->self))
        return failure(ERR_DENIED, "access denied: only an admin may revert a vault");
    if (change->lazy)
        return failure(ERR_USAGE, "--revert re-encrypts everything, so it cannot go with --lazy");
    if (!fallback_summary_groups(kept))
        return failure(ERR_NOT_FOUND,
                       "vault %s keeps nothing to go back to. If a rekey is unfinished, run: reed rekey %s",
                       vault_head(v)->name, vault_head(v)->name);
    return OK;
}

/* Unlocks the vault, unless its keys must be salvaged. A dry run needs no key, except to tell what a revert
 * would do. */
static STATUS find_keys(vault *v, const vault_change *change, key_salvage *salvage) {
    if (change->dry_run && !change->reverts)
        return OK;
    fallback_summary kept = {0};
    if (member_is_admin(v->s->self))
        TRY(fallbacks_get(v, &kept));
    if (change->reverts)
        TRY(check_may_revert(v, change, &kept));
    TRY(key_salvage_find(v, &kept, change->reverts, salvage));
    return salvage->is_needed ? OK : vault_unlock(v);
}

/* After a salvage, the rights are those from before the garbage. Their owner may have left since. */
static STATUS draft_rekey(const vault *v, const vault_change *change, const key_salvage *salvage,
                          record *next) {
    if (!salvage->is_needed)
        return draft_record(v->s, vault_head(v), change, next);
    TRY(draft_record(v->s, &v->records.at[salvage->rights_epoch - 1], change, next));
    if (!roster_current(v->s->roster, next->owner))
        next->owner = v->s->self->id;
    return OK;
}

static STATUS publish_salvage(vault *v, const key_salvage *salvage, record *next) {
    SCOPED(key_state) state;
    key_salvage_link(salvage, v, next, &state);
    TRY(publish_next_record(v, next, &state, true));
    key_walk_add_bridge(&v->oldest, next->epoch, buf_span(&salvage->anchors));
    return OK;
}

static STATUS try_rekey(vault *v, const vault_change *change, rekey_report *report) {
    session *s = v->s;
    TRY(require_owner_or_admin(v, "rekey"));
    uint32_t epoch = vault_head(v)->epoch;
    /* Unlocking follows a rekey that has happened meanwhile. */
    SCOPED(key_salvage) salvage = {0};
    TRY(find_keys(v, change, &salvage));
    const record *head = vault_head(v);
    if (head->epoch != epoch)
        return ERR_STALE;

    SCOPED(record) next = {0};
    TRY(draft_rekey(v, change, &salvage, &next));
    rekey_report_free(report);
    *report = (rekey_report){.epoch = epoch + 1,
                             .reverted = change->reverts || salvage.is_needed,
                             .new_chain = change->new_chain || salvage.is_needed ||
                                          !may_continue_chain(s, head, &next),
                             .changes_rights = !have_same_rights(head, &next),
                             .caller_stays_in_charge = may_govern(&next, s->self)};
    compare_readers(head, &next, s->roster, report);
    if (change->dry_run)
        return OK;

    /* A derivation key that has leaked would wind the member's other vaults as well. */
    if (change->new_chain && (head->owner == s->self->id || next.owner == s->self->id))
        TRY(derivation_key_discard(s));
    if (salvage.is_needed)
        return publish_salvage(v, &salvage, &next);
    OWNED(rsa_key) winding_key = NULL;
    if (!report->new_chain)
        TRY(find_winding_key(s, head, &winding_key));
    report->new_chain = winding_key == NULL;
    SCOPED(key_state) state;
    TRY(advance_state(v, winding_key, &next, &state));
    return publish_next_record(v, &next, &state, !change->lazy);
}

/* The objects are settled first, since a reseal would drop the garbage as lost. The states come last, since
 * in format 1 nothing else leads to the keys that were salvaged. If the owner has replaced more meanwhile,
 * that stays for another time. */
static STATUS settle_and_reseal(vault *v, rekey_report *report) {
    status result = fallbacks_settle(v, FALLBACKS_OF_OBJECTS, &report->reverted);
    if (result != ERR_STALE)
        TRY(result);
    TRY(reseal_objects(v, report));
    result = fallbacks_settle(v, FALLBACKS_OF_STATES, &report->reverted);
    return result == ERR_STALE ? OK : result;
}

static STATUS revert_and_reseal(vault *v, rekey_report *report) {
    bool kept_stand_ins = false;
    TRY(fallbacks_revert(v, &kept_stand_ins));
    TRY(settle_and_reseal(v, report));
    if (kept_stand_ins)
        return failure(ERR_DAMAGED,
                       "the erased snapshots of vault %s are back, but not all are whole, so their stand-ins "
                       "stay too. To see which to forget, run: reed check",
                       vault_head(v)->name);
    return OK;
}

status vault_reseal(vault *v, rekey_report *report) {
    fallback_summary kept = {0};
    if (member_is_admin(v->s->self))
        TRY(fallbacks_get(v, &kept));
    if (kept.state_count && vault_verify_keys(v, kept.oldest_epoch) == ERR_DAMAGED) {
        data_rekey_report data = report->data;
        status result = vault_rekey(v, &(vault_change){0}, report);
        report->data = data;
        return result;
    }
    return settle_and_reseal(v, report);
}

status rekey_conclude(vault *v, bool was_lazy, rekey_report *report) {
    if (!was_lazy || report->reverted)
        TRY(fallbacks_settle(v, FALLBACKS_OF_PACKAGES | FALLBACKS_OF_RETIREMENTS, &report->reverted));
    return fallbacks_announce(v, &report->kept);
}

status vault_rekey(vault *v, const vault_change *change, rekey_report *report) {
    uint32_t epoch = vault_head(v)->epoch;
    status result = try_rekey(v, change, report);
    for (int retry = 0; result == ERR_STALE && retry < MAX_RETRIES; retry++) {
        TRY(vault_refresh(v));
        if (vault_head(v)->epoch != epoch)
            return failure(ERR_STALE,
                           "another rekey of vault %s came first, so this one changed nothing. "
                           "Look at the vault, and repeat it if it is still wanted",
                           vault_head(v)->name);
        result = try_rekey(v, change, report);
    }
    TRY(result);
    if (change->dry_run || (change->lazy && !report->reverted))
        return OK;
    return change->reverts ? revert_and_reseal(v, report) : settle_and_reseal(v, report);
}

status vault_check_may_delete(const vault *v) {
    return require_owner_or_admin(v, "delete");
}

status vault_publish_final_record(vault *v) {
    SCOPED(record) deletion = {.deleted = true, .owner = vault_head(v)->owner};
    memcpy(deletion.name, vault_head(v)->name, sizeof deletion.name);
    return publish_next_record(v, &deletion, NULL, false);
}
