#include "client/admin/affected_vaults.h"

#include "base/operation.h"
#include "base/threads.h"
#include "client/data_rekey.h"

#include <stdio.h>

enum { MAX_RETRIES = 16 };

void vault_outcomes_free(vault_outcomes *list) {
    vec_each (outcome, list)
        rekey_report_free(&outcome->rekey);
    free(list->at);
}

status vault_outcomes_check(const vault_outcomes *list) {
    uint64_t dropped = 0;
    vec_each (outcome, list)
        dropped += outcome->rekey.unopenable;
    return rekey_check_nothing_dropped(dropped);
}

/* Whether the vault still has objects from an epoch that the demoted member could open, and now should not.
 */
static bool has_objects_open_to(const member *demoted, const vault *v, uint32_t oldest_epoch,
                                const team_roster *roster) {
    if (!demoted || !member_can_restore(demoted))
        return false;
    const member *now = roster_current(roster, demoted->id);
    bool keeps_their_keys = now && now->slot == demoted->slot;
    if (keeps_their_keys && may_read(vault_head(v), now))
        return false;
    for (size_t epoch = oldest_epoch; epoch < vault_head(v)->epoch; epoch++) {
        const record *old = &v->records.at[epoch - 1];
        if (may_read(old, demoted))
            return true;
        /* Somebody lost an attribute since that epoch. The roster does not say who, so it may have been them.
         */
        if (!keeps_their_keys && !member_is_guest(demoted) && !record_is_current(old, roster))
            return true;
    }
    return false;
}

/* `slot` is the member's as it is now. The roster does not say when an attribute was taken, or from whom. */
static bool is_from_before_demotion(const record *r, const member *slot, const team_roster *roster) {
    if (slot->removed)
        return r->roster_number < slot->removed;
    return !record_is_current(r, roster) || !policy_is_current(&r->writers, roster);
}

/* The last epoch in which the demoted member could read or write, and so come by stubs, or whose key they
 * made. It is 0 if there is none, or if they still read the vault with the same keys. */
static uint32_t last_epoch_open_to(const member *demoted, const vault *v, const team_roster *roster) {
    const member *slot = roster_slot(roster, demoted->slot);
    if (!slot->removed && may_read(vault_head(v), slot))
        return 0;
    for (size_t epoch = v->records.n; epoch > 0; epoch--) {
        const record *old = &v->records.at[epoch - 1];
        const member *signer = roster_slot(roster, old->signer);
        bool knew_key = may_read(old, demoted) || (signer && signer->id == demoted->id);
        bool wrote_and_must_not = may_write(old, demoted) && (slot->removed || !may_write(old, slot));
        if (is_from_before_demotion(old, slot, roster) && (knew_key || wrote_and_must_not))
            return (uint32_t)epoch;
    }
    return 0;
}

/* Leaves the report's epoch 0 unless the vault's data has yet to be wrapped against the member. */
static STATUS plan_data_rekey(const vault *v, const team_roster *roster, const member *demoted,
                              data_rekey_report *out) {
    uint32_t open_until = last_epoch_open_to(demoted, v, roster);
    if (open_until == 0)
        return OK;
    vault_info info;
    TRY(vault_get_info(v, NULL, &info));
    const record *head = vault_head(v);
    if (info.wrap_epoch > open_until) {
        out->is_resumed = info.wrapping;
        out->epoch = info.wrapping ? info.wrap_epoch : 0;
    } else {
        bool gets_new_key = open_until == head->epoch || !record_is_current(head, roster);
        out->epoch = gets_new_key ? head->epoch + 1 : head->epoch;
    }
    return OK;
}

typedef enum { NEEDS_NOTHING, NEEDS_NEW_KEY, NEEDS_RE_ENCRYPTION } vault_need;

static STATUS find_need(const vault *v, const team_roster *roster, const rekey_options *options,
                        vault_need *out) {
    if (!record_is_current(vault_head(v), roster)) {
        *out = NEEDS_NEW_KEY;
        return OK;
    }
    vault_info info;
    TRY(vault_get_info(v, NULL, &info));
    bool has_old_ciphertext =
        info.rekeying || has_objects_open_to(options->demoted, v, info.oldest_epoch, roster);
    *out = has_old_ciphertext && !options->lazy ? NEEDS_RE_ENCRYPTION : NEEDS_NOTHING;
    return OK;
}

static STATUS meet_need(vault *v, vault_need need, bool lazy, vault_outcome *outcome) {
    if (need == NEEDS_RE_ENCRYPTION)
        return vault_reseal(v, &outcome->rekey);
    vault_change change = {.owner = *outcome->new_owner ? outcome->new_owner : NULL, .lazy = lazy};
    return vault_rekey(v, &change, &outcome->rekey);
}

static STATUS update_vault(const roster_change *change, vault *v, const rekey_options *options,
                           vault_outcomes *out) {
    const session *s = change->s;
    const team_roster *roster = change->dry_run ? change->draft : s->roster;
    vault_need need;
    TRY(find_need(v, roster, options, &need));
    data_rekey_report data = {0};
    if (options->data)
        TRY(plan_data_rekey(v, roster, options->demoted, &data));
    if (data.epoch > vault_head(v)->epoch)
        need = NEEDS_NEW_KEY;
    else if (data.epoch && need == NEEDS_NOTHING)
        need = NEEDS_RE_ENCRYPTION;
    if (need == NEEDS_NOTHING)
        return OK;
    if (data.epoch && !change->dry_run)
        TRY(data_rekey_begin(v, &data));

    const record *head = vault_head(v);
    vault_outcome outcome = {.rekey = {.epoch = head->epoch}};
    memcpy(outcome.name, head->name, sizeof outcome.name);
    if (!roster_current(roster, head->owner))
        snprintf(outcome.new_owner, sizeof outcome.new_owner, "%s",
                 options->new_owner ? options->new_owner : s->self->name);
    status result = OK;
    if (!change->dry_run)
        result = meet_need(v, need, options->lazy, &outcome);
    outcome.rekey.data = data;
    if (result == OK)
        vec_add(out, outcome);
    else
        rekey_report_free(&outcome.rekey);
    return result;
}

/* The vault's owner may be rekeying it at the same time. */
status rekey_if_affected(const roster_change *change, vault *v, const rekey_options *options,
                         vault_outcomes *out) {
    status result = update_vault(change, v, options, out);
    for (int retry = 0; result == ERR_STALE && retry < MAX_RETRIES; retry++) {
        result = vault_refresh(v);
        if (result == OK)
            result = update_vault(change, v, options, out);
    }
    return result;
}

/* NULL unless the vault has just been rekeyed. */
static rekey_report *find_rekey(const vault *v, vault_outcomes *outcomes) {
    vec_each (outcome, outcomes)
        if (strcmp(outcome->name, vault_head(v)->name) == 0)
            return &outcome->rekey;
    return NULL;
}

/* NULL unless its data is to follow. */
static data_rekey_report *find_data_rekey(const vault *v, vault_outcomes *outcomes) {
    rekey_report *rekey = find_rekey(v, outcomes);
    return rekey && rekey->data.epoch ? &rekey->data : NULL;
}

static STATUS note_failure(const vault *v, status result, latch *failed) {
    TRY(check_cancelled());
    bool was_deleted_meanwhile = vault_head(v)->deleted;
    if (!was_deleted_meanwhile && !latch_note(failed, result))
        warning("vault %s: %s", vault_head(v)->name, status_message());
    return OK;
}

/* This takes long, so it comes after every vault has its new key. */
static STATUS wrap_data(const roster_change *change, vaults *all, vault_outcomes *outcomes, latch *failed) {
    vec_each (v, all) {
        data_rekey_report *data = find_data_rekey(v, outcomes);
        if (data)
            TRY(note_failure(v, data_rekey_announce(v, data), failed));
    }
    vec_each (v, all) {
        data_rekey_report *data = find_data_rekey(v, outcomes);
        if (data && !change->dry_run)
            TRY(note_failure(v, data_rekey_finish(v, data), failed));
    }
    return OK;
}

static bool was_made_by(const vault *v, const member *m) {
    return m && roster_slot(v->s->roster, v->records.at[0].signer)->id == m->id;
}

/* A vault takes no backups until it is rekeyed. So those that the demoted member made come last, however many
 * they are. */
static void put_last_if_made_by(const member *demoted, vaults *all) {
    vaults ordered = {0};
    vec_each (v, all)
        if (!was_made_by(v, demoted))
            vec_add(&ordered, *v);
    vec_each (v, all)
        if (was_made_by(v, demoted))
            vec_add(&ordered, *v);
    free(all->at);
    *all = ordered;
}

static int compare_outcomes(const void *a, const void *b) {
    return strcmp(((const vault_outcome *)a)->name, ((const vault_outcome *)b)->name);
}

status rekey_affected_vaults(const roster_change *change, const rekey_options *options, vault_outcomes *out) {
    SCOPED(vaults) all = {0};
    size_t damaged = 0;
    latch failed = {0};
    TRY(vaults_open(change->s, KEPT_VAULTS, &all, &damaged));
    put_last_if_made_by(options->demoted, &all);
    vec_each (v, &all)
        TRY(note_failure(v, rekey_if_affected(change, v, options, out), &failed));
    TRY(wrap_data(change, &all, out, &failed));
    vec_each (v, &all) {
        rekey_report *rekey = change->dry_run ? NULL : find_rekey(v, out);
        if (rekey)
            TRY(note_failure(v, rekey_conclude(v, options->lazy, rekey), &failed));
    }
    vec_sort(out, compare_outcomes);
    if (failed.set)
        return failure(failed.first.code,
                       "the roster has changed, but not every vault has followed. Those that "
                       "have no new key yet take no new data. Repeat the command to finish");
    if (damaged)
        return failure(ERR_DAMAGED, "the roster has changed, but %zu vaults are damaged and were not rekeyed",
                       damaged);
    return OK;
}
