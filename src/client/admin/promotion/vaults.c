/* The vaults of a promoted copy, and what this machine knows of their lost records. */
#include "client/admin/promotion/promotion.h"

#include "base/operation.h"
#include "base/text.h"
#include "client/lost_record.h"
#include "client/read/kept.h"

#include <stdio.h>

/* The number of the first roster that has promoted a copy since the record was seen, or 0. */
static uint32_t promotion_after(const seen_record *seen, const team_roster *roster) {
    return seen->promotions < roster->promotions.n ? roster->promotions.at[seen->promotions] : 0;
}

static bool chain_has(const chain *records, const record *r) {
    return r->epoch <= records->n && digest_equal(&records->at[r->epoch - 1].hash, &r->hash);
}

static const chain *find_by_id(const promotion_plan *p, const digest *id) {
    vec_each (records, &p->copy.vaults)
        if (digest_equal(&chain_head(records)->vault, id))
            return records;
    return NULL;
}

static const chain *find_by_name(const promotion_plan *p, const char *name) {
    vec_each (records, &p->copy.vaults)
        if (!chain_head(records)->deleted && strcmp(chain_head(records)->name, name) == 0)
            return records;
    return NULL;
}

/* Nobody is left to back up into the vault of a member who has gone. */
static bool is_worth_making(const lost_rights *rights) {
    return rights->owner || rights->writers;
}

/* It does nothing to a vault that has gone on since, whose owner may have decided otherwise. */
static STATUS repeat_lost_record(promotion_plan *p, session *s, const seen_record *seen,
                                 vault_outcomes *out) {
    const record *lost = &seen->record;
    uint32_t promotion = promotion_after(seen, s->roster);
    const chain *copied = find_by_id(p, &lost->vault);
    if (!promotion || lost->deleted || (copied && chain_has(copied, lost)))
        return OK;
    SCOPED(lost_rights) rights =
        lost_rights_of(lost, copied ? chain_head(copied) : NULL, s->roster, promotion);
    vault_change change = {.readers = rights.readers, .writers = rights.writers, .owner = rights.owner};
    SCOPED(vault) v = {0};
    status opened = vault_open_even_if_deleted(s, lost->name, &v);
    if (opened == ERR_NOT_FOUND && !copied && is_worth_making(&rights)) {
        SCOPED(vault) made = {0};
        return vault_create(s, lost->name, &change, &made);
    }
    if (opened == ERR_NOT_FOUND)
        return OK;
    TRY(opened);
    if (!digest_equal(&v.id, &lost->vault) || vault_head(&v)->roster_number >= promotion)
        return OK;

    vault_outcome *outcome = vec_push(out);
    memcpy(outcome->name, lost->name, sizeof outcome->name);
    if (!change.owner)
        change.owner = s->self->name;
    if (strcmp(change.owner, roster_name(s->roster, vault_head(&v)->owner)) != 0)
        snprintf(outcome->new_owner, sizeof outcome->new_owner, "%s", change.owner);
    return vault_rekey(&v, &change, &outcome->rekey);
}

status promotion_rekey(promotion_plan *p, session *s, vault_outcomes *out) {
    vec_each (seen, &p->records) {
        status result = repeat_lost_record(p, s, seen, out);
        /* The report then gives the command. */
        if (result == ERR_USAGE || result == ERR_DENIED || result == ERR_DAMAGED)
            warning("vault %s: %s", seen->record.name, status_message());
        else
            TRY(result);
    }
    return rekey_affected_vaults(&(roster_change){.s = s}, &(rekey_options){0}, out);
}

static size_t count_copied(const chain *records, uint32_t promotion) {
    size_t count = records->n;
    while (count > 0 && records->at[count - 1].roster_number >= promotion)
        count--;
    return count;
}

static void note_lost_rekeys(promotion_plan *p, const record *lost, const chain *records,
                             const team_roster *roster, uint32_t promotion) {
    if (lost->deleted) {
        promotion_add_note(p, REED_PROMOTION_VAULT_UNDELETED, lost->name, NULL,
                           xprintf("reed vault delete %s", lost->name));
        return;
    }
    /* In a dry run the vault has no new chain yet, and would get these rights. */
    AUTO_FREE char *objection = NULL;
    if (chain_goes_on_after(records, roster, promotion))
        objection = lost_record_objection(lost, records, roster, promotion);
    SCOPED(lost_rights) rights = lost_rights_of(lost, chain_head(records), roster, promotion);
    size_t first_lost = LESSER(count_copied(records, promotion) + 1, lost->epoch);
    char *epochs = first_lost == lost->epoch ? xprintf("epoch %u", lost->epoch)
                                             : xprintf("epochs %zu to %u", first_lost, lost->epoch);
    promotion_add_note(p, REED_PROMOTION_REKEYS_LOST, lost->name, epochs,
                       objection ? lost_rights_command(&rights, "rekey", lost->name) : NULL);
}

static void note_lost_vault(promotion_plan *p, const record *lost, const team_roster *roster,
                            uint32_t promotion) {
    SCOPED(lost_rights) rights = lost_rights_of(lost, NULL, roster, promotion);
    const chain *namesake = find_by_name(p, lost->name);
    bool is_dry_run = p->copy.roster->number < promotion;
    bool is_made_again =
        namesake ? count_copied(namesake, promotion) == 0 : is_dry_run && is_worth_making(&rights);
    if (is_made_again)
        promotion_add_note(p, REED_PROMOTION_VAULT_EMPTIED, lost->name, NULL, NULL);
    else
        promotion_add_note(p, REED_PROMOTION_VAULT_LOST, lost->name, NULL,
                           !namesake && is_worth_making(&rights)
                               ? lost_rights_command(&rights, "vault create", lost->name)
                               : NULL);
}

void note_lost_vaults(promotion_plan *p, const team_roster *roster) {
    vec_each (seen, &p->records) {
        const record *lost = &seen->record;
        uint32_t promotion = promotion_after(seen, roster);
        const chain *records = find_by_id(p, &lost->vault);
        if (promotion && records && !chain_has(records, lost))
            note_lost_rekeys(p, lost, records, roster, promotion);
        else if (promotion && !records && !lost->deleted)
            note_lost_vault(p, lost, roster, promotion);
    }
}

status note_expiring_deletions(promotion_plan *p, session *s) {
    AUTO_FREE kept_totals_list kept = {0};
    TRY(kept_totals_fetch(s, false, &kept));
    vec_each (totals, &kept) {
        int64_t expiry = totals->next_expiry;
        if (!expiry && can_be_undeleted(&totals->deletion) && !totals->held)
            expiry = totals->deletion.until;
        if (expiry)
            promotion_add_note(p, REED_PROMOTION_STILL_DELETED, totals->name,
                               xstrdup(format_rfc3339(expiry, 0).s),
                               xprintf("reed snapshots --deleted --vault %s", totals->name));
    }
    return OK;
}
