/* The roster that promotes a copy, and all that is entered with it. */
#include "client/admin/promotion/promotion.h"

#include "base/operation.h"
#include "client/admin/first_roster.h"
#include "client/admin/keyrings.h"

static const member *find_admin(const team_roster *roster, const identity *id) {
    const member *m = roster_find_key(roster, &id->sign.public);
    return m && member_is_admin(m) ? m : NULL;
}

/* The founder has other keys in each generation, and signs with those that the roster knows. */
static STATUS choose_keys(const promotion_plan *p, const team_roster *roster, identity *out) {
    const authority *master = &p->custody->authority;
    if (p->admin) {
        identity_set_seed(out, &p->admin->seed);
        if (find_admin(roster, out))
            return OK;
        return failure(ERR_DENIED, "access denied: only an admin promotes a copy, and by the newest rosters "
                                   "this identity is none. The founder needs no --identity");
    }
    for (uint32_t generation = authority_generations(master); generation > 0; generation--) {
        founder_identity(master, generation, out);
        if (find_admin(roster, out))
            return OK;
    }
    return failure(ERR_DENIED, "access denied: the founder is no admin any more. Name one with --identity");
}

/* A rotation replaces the founder's keys, since whoever had the old authority has those. */
static void replace_outdated_founder(promotion_plan *p) {
    const authority *master = &p->custody->authority;
    SCOPED(identity) old = {0};
    SCOPED(identity) new = {0};
    founder_identity(master, p->live->generation, &old);
    founder_identity(master, p->generation, &new);
    const member *founder = roster_find_key(p->draft, &old.sign.public);
    if (founder && p->generation > p->live->generation)
        draft_replace_slot(p->draft, founder->slot, &new);
}

/* The count must pass that of every line which is left, or its machines would take this for a rollback. */
static STATUS count_promotion(promotion_plan *p) {
    size_t count = p->live->promotions.n;
    vec_each (line, &p->branches)
        count = GREATER(count, line->head->promotions.n);
    while (p->draft->promotions.n <= count)
        vec_add(&p->draft->promotions, p->draft->number);
    vec_each (hash, &p->superseded)
        vec_add(&p->draft->superseded, *hash);
    if (p->draft->promotions.n > MAX_PROMOTIONS || p->draft->superseded.n > MAX_SUPERSEDED)
        return failure(ERR_FAILED,
                       "the roster would pass its limit of %d promotions or %d superseded rosters",
                       MAX_PROMOTIONS, MAX_SUPERSEDED);
    return OK;
}

static STATUS renew_secrets(promotion_plan *p) {
    const authority *master = &p->custody->authority;
    keyring_free(&p->secrets);
    TRY(authority_open_secrets(master, p->live, &p->secrets));
    bool was_replaced = false;
    vec_each (line, &p->branches) {
        const team_roster *before = line->fork ? line->fork : p->live;
        was_replaced |= !span_equal(buf_span(&line->head->oprf_public), buf_span(&before->oprf_public));
    }
    if (was_replaced)
        TRY(oprf_generate(p->draft->settings.oprf, &p->secrets.oprf_secret, &p->draft->oprf_public));
    return p->branches.n ? authority_store_secrets(master, p->draft, &p->secrets) : OK;
}

static const suspension *find_in_copy(const promotion_plan *p, uint32_t slot) {
    vec_each (statement, &p->copy.suspensions)
        if (statement->slot == slot)
            return statement;
    return NULL;
}

static bool verifies_on_any_line(const promotion_plan *p, const suspension *statement) {
    const member *ours = roster_slot(p->draft, statement->slot);
    if (!ours || ours->added > statement->roster_number)
        return false;
    vec_each (line, &p->branches)
        if (suspension_verifies(statement, line->head) &&
            sign_public_equal(&roster_slot(line->head, statement->slot)->sign_key, &ours->sign_key))
            return true;
    return suspension_verifies(statement, p->live);
}

static int compare_latest_first(const void *a, const void *b) {
    const suspension *x = a, *y = b;
    return x->slot != y->slot ? ORDER(x->slot, y->slot) : ORDER(suspension_ordinal(y), suspension_ordinal(x));
}

/* A lift that the copy lacks is not repeated. So a mistake here shuts someone out, and never lets them in. */
static void choose_suspensions(promotion_plan *p) {
    vec_sort(&p->remembered, compare_latest_first);
    const suspension *latest = NULL;
    vec_each (statement, &p->remembered) {
        if ((latest && latest->slot == statement->slot) || !verifies_on_any_line(p, statement))
            continue;
        latest = statement;
        const suspension *copied = find_in_copy(p, statement->slot);
        bool is_news = !copied || suspension_ordinal(copied) < suspension_ordinal(statement);
        if (!is_news || !suspension_holds(statement, p->draft))
            continue;
        suspension *again = vec_push(&p->entry.suspensions);
        *again = (suspension){.repository = statement->repository,
                              .slot = statement->slot,
                              .sequence = copied ? copied->sequence + 1 : 1,
                              .purpose = statement->purpose};
        vec_each (attribute, &statement->attributes)
            strings_add(&again->attributes, *attribute);
    }
}

static STATUS require_actor_not_suspended(const promotion_plan *p) {
    const member *actor = find_admin(p->draft, &p->actor);
    const suspension *statement = find_in_copy(p, actor->slot);
    vec_each (again, &p->entry.suspensions)
        if (again->slot == actor->slot)
            statement = again;
    if (statement && suspension_holds(statement, p->draft))
        return failure(ERR_DENIED, "access denied: %s is suspended, so another admin must promote the copy",
                       actor->name);
    return OK;
}

status promotion_draft(promotion_plan *p) {
    team_roster_release(&p->draft);
    promotion_entry_free(&p->entry);
    p->draft = roster_draft(p->live);
    vec_each (line, &p->branches)
        draft_repeat_removals(p->draft, line, p->generation);
    replace_outdated_founder(p);
    /* Rosters that nobody could give may have issued keys for the present version of any attribute. */
    for (size_t i = 0; i < p->draft->attributes.n; i++)
        draft_renew_attribute(p->draft, p->draft->attributes.at[i].name);
    TRY(count_promotion(p));
    TRY(renew_secrets(p));
    choose_suspensions(p);

    SCOPED(identity) signer = {0};
    TRY(choose_keys(p, p->live, &signer));
    TRY(choose_keys(p, p->draft, &p->actor));
    return require_actor_not_suspended(p);
}

status promotion_resume(promotion_plan *p) {
    team_roster_release(&p->draft);
    promotion_entry_free(&p->entry);
    p->draft = roster_keep(p->live);
    return choose_keys(p, p->live, &p->actor);
}

/* It follows the draft with the next rotation, which was made once and is in the authority's seeds. */
static STATUS draft_rotation(promotion_plan *p) {
    const authority *master = &p->custody->authority;
    OWNED(team_roster) before = p->draft;
    p->draft = roster_draft(before);
    p->draft->generation++;
    authority_publish(master, p->draft);
    TRY(oprf_generate(p->draft->settings.oprf, &p->secrets.oprf_secret, &p->draft->oprf_public));
    return authority_store_secrets(master, p->draft, &p->secrets);
}

/* Nobody has the keyrings of the lost line, and every vault is still under the copy's keys. */
static STATUS issue_all_keyrings(promotion_plan *p) {
    roster_change change = {
        .custody = p->custody, .draft = p->draft, .secrets = p->secrets, .issues_every_keyring = true};
    vec_each (records, &p->copy.vaults)
        vec_push(&change.vaults)->records = *records;
    status result = keyrings_issue(&change, p->draft->drafted_from, &p->entry.keyrings);
    free(change.vaults.at);
    return result;
}

static STATUS sign_draft(promotion_plan *p) {
    const authority *master = &p->custody->authority;
    const team_roster *before = p->draft->drafted_from;
    SCOPED(identity) signer = {0};
    SCOPED(sign_pair) root;
    SCOPED(sign_pair) previous_root;
    TRY(choose_keys(p, before, &signer));
    p->draft->signer = find_admin(before, &signer)->slot;
    if (p->draft->generation == p->generation)
        TRY(issue_all_keyrings(p));
    authority_root(master, p->draft->generation, &root);
    authority_root(master, before->generation, &previous_root);
    TRY(roster_sign(p->draft, &signer.sign, &root, &previous_root));

    /* A roster is kept for ever, so one that clients refuse would end the repository. */
    OWNED(team_roster) verified = NULL;
    TRY(roster_follows(p->draft->drafted_from, buf_span(&p->draft->bytes), &verified));
    buf_blob(&p->entry.rosters, buf_span(&p->draft->bytes));
    return OK;
}

static void sign_suspensions(promotion_plan *p) {
    SCOPED(sign_pair) root;
    authority_root(&p->custody->authority, p->draft->generation, &root);
    vec_each (statement, &p->entry.suspensions) {
        statement->roster_number = p->draft->number;
        statement->signer = find_admin(p->draft, &p->actor)->slot;
        suspension_sign(statement, &p->actor.sign, &root);
    }
}

status promotion_sign(promotion_plan *p) {
    vec_each (r, &p->continuation)
        buf_blob(&p->entry.rosters, buf_span(&(*r)->bytes));
    TRY(sign_draft(p));
    while (p->draft->generation < p->generation) {
        TRY(draft_rotation(p));
        TRY(sign_draft(p));
    }
    sign_suspensions(p);
    p->entry.last = roster_keep(p->draft);

    vec_each (line, &p->branches)
        if (!find_admin(line->head, &p->actor))
            warning(
                "the lost roster %u does not know this admin. Machines that have seen it follow only after "
                "a change of the members by an admin whom it does know",
                line->head->number);
    return OK;
}
