/* The vaults after a change of the roster. */
#include "base/operation.h"
#include "base/threads.h"
#include "client/admin/amendment.h"

#include <stdio.h>

enum { MOST_RACES = 16 };

void vault_outcomes_free(vault_outcomes *list) {
    vec_each (o, list)
        rekey_report_free(&o->rekey);
    free(list->at);
}

static bool had_old_key(const vault *v, const vault_info *info, const member *former,
                        const team_roster *roster) {
    const member *now = former ? roster_current(roster, former->id) : NULL;
    bool stays = now && now->entry == former->entry;
    if (!former || former->kind != MEMBER_USER || (stays && may_read(vault_head(v), now)))
        return false;
    for (size_t epoch = info->oldest_epoch; epoch < vault_head(v)->epoch; epoch++) {
        const record *old = &v->records.at[epoch - 1];
        /* The roster does not say who lost an attribute earlier, so it may have been this member. */
        if (may_read(old, former) || (!stays && !record_is_current(old, roster)))
            return true;
    }
    return false;
}

static STATUS settle_vault(const amendment *a, vault *v, const rekey_options *how, vault_outcomes *out) {
    const team_roster *roster = a->dry_run ? a->draft : a->s->roster;
    const record *head = vault_head(v);
    vault_outcome done = {.rekey = {.epoch = head->epoch}};
    vault_info info;
    memcpy(done.name, head->name, sizeof done.name);
    if (!roster_current(roster, head->owner))
        snprintf(done.new_owner, sizeof done.new_owner, "%s", how->heir ? how->heir : a->s->self->name);
    bool behind = !record_is_current(head, roster);
    if (!behind) {
        TRY(vault_get_info(v, NULL, &info));
        if (how->lazy || !(info.rekeying || had_old_key(v, &info, how->former, roster)))
            return OK;
    }
    vault_change change = {.owner = *done.new_owner ? done.new_owner : NULL, .lazy = how->lazy};
    status result = a->dry_run ? OK
                    : behind   ? vault_rekey(v, &change, &done.rekey)
                               : vault_reseal(v, &done.rekey);
    if (result == OK)
        vec_add(out, done);
    else
        rekey_report_free(&done.rekey);
    return result;
}

status amendment_settle(amendment *a, const rekey_options *how, vault_outcomes *out) {
    SCOPED(vaults) all = {0};
    size_t damaged = 0;
    latch failed = {0};
    TRY(vaults_open(a->s, false, &all, &damaged));
    vec_each (v, &all) {
        status result = settle_vault(a, v, how, out);
        for (int race = 0; race < MOST_RACES && result == ERR_STALE; race++)
            if ((result = vault_refresh(v)) == OK)
                result = settle_vault(a, v, how, out);
        TRY(check_cancelled());
        if (!vault_head(v)->deleted && !latch_note(&failed, result))
            warning("vault %s: %s", vault_head(v)->name, status_message());
    }
    if (failed.set)
        return failure(failed.first.code,
                       "the roster has changed, but not every vault has followed. Those that "
                       "have no new key yet take no new data. Repeat the command to finish");
    return damaged
               ? failure(ERR_DAMAGED,
                         "the roster has changed, but %zu vaults are damaged and were not rekeyed", damaged)
               : OK;
}
