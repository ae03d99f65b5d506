#include "client/admin/endorsements.h"

#include "client/admin/suspend.h"
#include "client/read/history.h"

/* Beyond this many, the endorsements of what is no longer stored are dropped. */
enum { MAX_ENDORSEMENTS_KEPT = 100000 };

static bool demotes_anyone(const team_roster *before, const team_roster *draft) {
    vec_each (m, &before->members)
        if (member_can_back_up(m) && roster_demotes(before, draft, m->slot))
            return true;
    return false;
}

static bool needs_endorsement(const team_roster *before, const team_roster *draft, uint32_t signer,
                              const digest *hash) {
    return roster_demotes(before, draft, signer) || roster_endorses(before, hash);
}

static STATUS collect_from_vault(roster_change *change, const team_roster *before, vault *v,
                                 digests *hashes) {
    SCOPED(history) stored = {.scope = ALL_AND_ERASED};
    if (!vault_head(v)->deleted)
        TRY(history_add(&stored, v));
    change->damaged += stored.damaged;
    vec_each (item, &stored.items)
        if (needs_endorsement(before, change->draft, item->root.signer, &item->root.id))
            vec_add(hashes, item->root.id);
    vec_each (r, &v->records)
        if (needs_endorsement(before, change->draft, r->signer, &r->hash))
            vec_add(hashes, r->hash);
    digest deletion = vault_deletion_hash(&v->deletion);
    if (vault_deletion_is_proven(&v->deletion, vault_head(v), before) &&
        needs_endorsement(before, change->draft, v->deletion.member, &deletion))
        vec_add(hashes, deletion);
    return OK;
}

status endorse_signatures(roster_change *change, const team_roster *before) {
    if (!demotes_anyone(before, change->draft))
        return change->draft->generation == before->generation ? OK : endorse_suspensions(change, before);
    AUTO_FREE digests hashes = {0};
    vec_each (v, &change->vaults)
        TRY(collect_from_vault(change, before, v, &hashes));
    if (change->damaged && !change->despite_damage)
        return failure(
            ERR_DAMAGED,
            "the roster was not changed, because of the damage above: if the member who loses rights "
            "signed any of it, even a good copy would count as forged. Put it back first, or go on "
            "with --despite-damage");

    /* A snapshot that seems gone may yet be put back from a copy, so its endorsement stays as long as there
     * is room. */
    digests *endorsed = &change->draft->endorsed;
    if (before->endorsed.n > MAX_ENDORSEMENTS_KEPT)
        endorsed->n = 0;
    vec_each (hash, &hashes)
        vec_add(endorsed, *hash);
    return endorse_suspensions(change, before);
}
