/* Sorting the pool's rosters into those that continue the copy, and branches. */
#include "client/admin/promotion/promotion.h"

#include "access/roster_chain.h"
#include "base/operation.h"

typedef VEC(const pooled_roster *) pooled_rosters;

typedef struct {
    promotion_plan *p;
    idmap live;       /* the hashes of the live line */
    idmap superseded; /* and those that it, or the promotion, supersedes */
} line_choice;

static void line_choice_free(line_choice *choice) {
    idmap_free(&choice->live);
    idmap_free(&choice->superseded);
}

static const pooled_roster *parent_of(const promotion_plan *p, const pooled_roster *r) {
    const pooled_roster *parent = roster_pool_find(&p->pool, &r->previous);
    return parent && parent->number + 1 == r->number ? parent : NULL;
}

static bool is_root_of(const authority *master, uint32_t generation, const sign_public *key) {
    if (generation > authority_generations(master))
        return false;
    SCOPED(sign_pair) root;
    authority_root(master, generation, &root);
    return sign_public_equal(&root.public, key);
}

static int compare_newest_first(const void *a, const void *b) {
    const pooled_roster *x = *(const pooled_roster *const *)a, *y = *(const pooled_roster *const *)b;
    int order =
        x->generation != y->generation ? ORDER(y->generation, x->generation) : ORDER(y->number, x->number);
    return order ? order : digest_compare(&x->hash, &y->hash);
}

static void note_live_line(line_choice *choice) {
    promotion_plan *p = choice->p;
    for (const pooled_roster *r = roster_pool_find(&p->pool, &p->live->hash); r; r = parent_of(p, r))
        idmap_put(&choice->live, &r->hash, p);
    vec_each (hash, &p->live->superseded)
        idmap_put(&choice->superseded, hash, p);
}

static bool is_accounted_for(const line_choice *choice, const digest *hash) {
    return idmap_get(&choice->live, hash) || idmap_get(&choice->superseded, hash);
}

/* A roster under another root key of a generation that this authority has is a thief's, or a rival's. */
static STATUS list_candidates(const line_choice *choice, pooled_rosters *out) {
    const promotion_plan *p = choice->p;
    const authority *master = &p->custody->authority;
    vec_each (each, &p->pool.all) {
        const pooled_roster *r = *each;
        if (!digest_equal(&r->repository, &p->live->repository) || is_accounted_for(choice, &r->hash))
            continue;
        if (r->generation > authority_generations(master))
            return failure(
                ERR_DENIED,
                "the authority was rotated after this one was saved: %s has roster %u, under a newer "
                "root key. Name the newest authority with --authority",
                r->source, r->number);
        if (is_root_of(master, r->generation, &r->root))
            vec_add(out, r);
        else
            notice(NOTICE_DETAIL, "roster %u of %s is under a root key that is not this authority's",
                   r->number, r->source);
    }
    vec_sort(out, compare_newest_first);
    return OK;
}

static int compare_numbers(const void *a, const void *b) {
    return ORDER((*(const pooled_roster *const *)a)->number, (*(const pooled_roster *const *)b)->number);
}

static STATUS continue_to(promotion_plan *p, const pooled_roster *last) {
    for (const pooled_roster *r = last; r && r->number > p->live->number; r = parent_of(p, r))
        vec_add(&p->continuation, r);
    vec_sort(&p->continuation, compare_numbers);

    SCOPED(roster_walk) walk = {.roster = roster_keep(p->live)};
    vec_each (r, &p->continuation)
        if (roster_walk_step(&walk, buf_span(&(*r)->bytes)) != OK)
            return failure(ERR_DAMAGED, "%s has a bad roster: %s", (*r)->source, status_message());
    roster_drop(p->live);
    p->live = TAKE(walk.roster);
    return OK;
}

/* The candidates come newest first, so each is met first from the head of its line. */
static STATUS choose_continuation(promotion_plan *p, const pooled_rosters *candidates) {
    SCOPED(idmap) tried = {0};
    vec_each (candidate, candidates) {
        for (const pooled_roster *r = *candidate; r && !idmap_get(&tried, &r->hash); r = parent_of(p, r)) {
            if (r->number == p->live->number + 1 && digest_equal(&r->previous, &p->live->hash))
                return continue_to(p, *candidate);
            idmap_put(&tried, &r->hash, p);
        }
    }
    return OK;
}

static void supersede(line_choice *choice, const digest *hash) {
    if (is_accounted_for(choice, hash))
        return;
    idmap_put(&choice->superseded, hash, choice->p);
    vec_add(&choice->p->superseded, *hash);
}

/* A roster has all the removals of those before it, so it accounts for them too. */
static STATUS add_branch(line_choice *choice, const pooled_roster *head) {
    promotion_plan *p = choice->p;
    lost_branch *line = vec_push(&p->branches);
    if (roster_pool_get(&p->pool, &head->hash, &line->head) != OK)
        return failure(ERR_DAMAGED, "roster %u of %s cannot be used: %s", head->number, head->source,
                       status_message());
    vec_each (hash, &line->head->superseded)
        supersede(choice, hash);
    p->generation = GREATER(p->generation, head->generation);

    const pooled_roster *r = head;
    for (; r && !idmap_get(&choice->live, &r->hash); r = parent_of(p, r)) {
        supersede(choice, &r->hash);
        supersede(choice, &r->previous);
    }
    return r ? roster_pool_get(&p->pool, &r->hash, &line->fork) : OK;
}

/* No honest line has left the live one before its first promotion. So an authority that had been replaced by
 * then cannot have anyone removed. */
static uint32_t oldest_honest_generation(const promotion_plan *p) {
    const pooled_roster *r = roster_pool_find(&p->pool, &p->live->hash);
    while (p->live->promotions.n && r->number >= p->live->promotions.at[0] && parent_of(p, r))
        r = parent_of(p, r);
    return r->generation;
}

/* A rotation moves the authority's anchor only once it is published. */
static uint32_t generation_of_anchor(const authority *master) {
    uint32_t generation = authority_generations(master);
    while (generation > 1 && !is_root_of(master, generation, &master->anchor.root))
        generation--;
    return generation;
}

static void forget_choice(promotion_plan *p) {
    team_roster_release(&p->live);
    p->live = roster_keep(p->copy.roster);
    p->continuation.n = 0;
    p->superseded.n = 0;
    vec_each (line, &p->branches) {
        team_roster_release(&line->head);
        team_roster_release(&line->fork);
    }
    p->branches.n = 0;
}

status promotion_choose_lines(promotion_plan *p) {
    const authority *master = &p->custody->authority;
    SCOPED(line_choice) choice = {.p = p};
    AUTO_FREE pooled_rosters candidates = {0};
    forget_choice(p);
    TRY(authority_check(master, p->live));
    note_live_line(&choice);
    TRY(list_candidates(&choice, &candidates));
    TRY(choose_continuation(p, &candidates));
    note_live_line(&choice);

    p->generation = GREATER(p->live->generation, generation_of_anchor(master));
    uint32_t oldest = oldest_honest_generation(p);
    vec_each (candidate, &candidates)
        if ((*candidate)->generation >= oldest && !is_accounted_for(&choice, &(*candidate)->hash))
            TRY(add_branch(&choice, *candidate));
    return OK;
}

bool promotion_accounts_for(promotion_plan *p, const digest *hash) {
    SCOPED(line_choice) choice = {.p = p};
    note_live_line(&choice);
    vec_each (each, &p->superseded)
        if (digest_equal(each, hash))
            return true;
    return is_accounted_for(&choice, hash);
}

status promotion_recall_branches(promotion_plan *p, const team_roster *at_first) {
    SCOPED(line_choice) choice = {.p = p};
    AUTO_FREE pooled_rosters candidates = {0};
    note_live_line(&choice);
    vec_each (hash, &p->live->superseded)
        if (!roster_supersedes(at_first, hash))
            idmap_remove(&choice.superseded, hash);
    TRY(list_candidates(&choice, &candidates));
    vec_each (candidate, &candidates)
        if (roster_supersedes(p->live, &(*candidate)->hash) &&
            !is_accounted_for(&choice, &(*candidate)->hash))
            TRY(add_branch(&choice, *candidate));
    return OK;
}
