#include "access/roster_chain.h"

#include "access/roster_stack.h"
#include "crypto/sha256.h"

void roster_walk_free(roster_walk *walk) {
    team_roster_release(&walk->roster);
    free(walk->changes.at);
    idmap_free(&walk->taken);
    *walk = (roster_walk){0};
}

/* Each of the functions that look for a flaw returns NULL if there is none. */

static bool is_signed_by_previous_root(const team_roster *previous, const roster_layer *layer) {
    const roster_signatures *all = &layer->signatures;
    bool is_verified_already = sign_public_equal(&previous->root, &layer->listed->root) &&
                               span_equal(SPAN_OF(all->by_previous_root), SPAN_OF(all->by_root));
    return is_verified_already ||
           verify(&previous->root, ROOT_SIGNATURE_LABEL, layer->body, &all->by_previous_root);
}

static const char *flaw_in_head(const team_roster *previous, const roster_layer *layer) {
    const team_roster *next = layer->listed;
    if (next->number != previous->number + 1 || !digest_equal(&next->previous, &previous->hash) ||
        !digest_equal(&next->repository, &previous->repository))
        return "it does not follow the roster before it";
    if (!is_signed_by_previous_root(previous, layer))
        return "it is not signed by the authority";
    const member *admin = roster_slot(previous, next->signer);
    if (!admin || !member_is_admin(admin) ||
        !verify(&admin->sign_key, ADMIN_SIGNATURE_LABEL, layer->body, &layer->signatures.by_admin))
        return "it is not signed by an admin";
    bool rotated = !sign_public_equal(&next->root, &previous->root);
    uint32_t expected_generation = rotated ? previous->generation + 1 : previous->generation;
    if (next->generation != expected_generation)
        return "its generation does not match its root key";
    if (next->version < previous->version)
        return "it takes the repository back to an earlier format";
    return NULL;
}

#define REWRITES_A_MEMBER "it rewrites an earlier member"
#define LOWERS_AN_ATTRIBUTE "it takes an attribute back to an earlier version"

/* A layer cannot make these changes, since what it does not list stays as it is. */
static const char *flaw_in_whole(const team_roster *previous, const team_roster *next) {
    if (!settings_equal(&next->settings, &previous->settings))
        return "it changes the repository's settings";
    if (next->members.n < previous->members.n)
        return REWRITES_A_MEMBER;
    vec_each (attribute, &previous->attributes)
        if (!roster_attribute_version(next, attribute->name))
            return LOWERS_AN_ATTRIBUTE;
    return NULL;
}

/* A slot may change its attributes, address, keyring and expiry, and be retired once. */
static bool keeps_slot(const member *was, const member *is) {
    bool same_member = was->id == is->id && was->kind == is->kind && strcmp(was->name, is->name) == 0;
    bool same_keys = sign_public_equal(&was->sign_key, &is->sign_key) &&
                     memcmp(&was->box_key, &is->box_key, sizeof is->box_key) == 0;
    bool same_history = was->added == is->added && (!was->removed || was->removed == is->removed);
    return same_member && same_keys && same_history;
}

/* Whether roster `number` dates an arrival or a removal of its own to another roster. `was` is NULL if the
 * slot is new. */
static bool is_backdated(const member *was, const member *is, uint32_t number) {
    if (!was && is->added != number)
        return true;
    bool was_removed = was && was->removed;
    return is->removed && !was_removed && is->removed != number;
}

static const char *flaw_in_lists(const team_roster *previous, const team_roster *listed) {
    vec_each (is, &listed->members) {
        const member *was = roster_slot(previous, is->slot);
        if (was && !keeps_slot(was, is))
            return REWRITES_A_MEMBER;
        if (is_backdated(was, is, listed->number))
            return "it backdates a member's arrival or removal";
    }
    vec_each (attribute, &listed->attributes)
        if (attribute->version < roster_attribute_version(previous, attribute->name))
            return LOWERS_AN_ATTRIBUTE;
    return NULL;
}

/* A retired key manager's share must not fit those of the others, and a new key needs new shares. */
static const char *flaw_in_dealing(const team_roster *previous, const roster_layer *layer) {
    const team_roster *listed = layer->listed;
    bool has_other_commitments =
        layer->parts & PART_COMMITMENTS &&
        !span_equal(buf_span(&listed->oprf_commitments), buf_span(&previous->oprf_commitments));
    if (roster_threshold(previous) == 1 || has_other_commitments)
        return NULL;
    bool has_other_key = layer->parts & PART_OPRF_KEY &&
                         !span_equal(buf_span(&listed->oprf_public), buf_span(&previous->oprf_public));
    if (has_other_key || roster_changes_key_managers(listed))
        return "it changes the key managers or their key, and deals no new shares";
    return NULL;
}

static const char *flaw_in_promotions(const team_roster *previous, const roster_layer *layer) {
    const team_roster *next = layer->listed;
    if (!(layer->parts & PART_PROMOTIONS))
        return NULL;
    size_t earlier = previous->promotions.n;
    if (roster_promotions_until(next, previous->number) != earlier)
        return "it drops or backdates a promotion";
    for (size_t i = 0; i < earlier; i++)
        if (next->promotions.at[i] != previous->promotions.at[i])
            return "it rewrites an earlier promotion";
    vec_each (hash, &previous->superseded)
        if (!roster_supersedes(next, hash))
            return "it no longer supersedes a lost roster";
    if (next->promotions.n == earlier && next->superseded.n != previous->superseded.n)
        return "it supersedes a roster, and is no promotion";
    return NULL;
}

static STATUS check_succession(const team_roster *previous, const roster_layer *layer) {
    const char *flaw = flaw_in_head(previous, layer);
    if (!flaw)
        flaw = layer->base ? flaw_in_stacking(previous, layer) : flaw_in_whole(previous, layer->listed);
    if (!flaw)
        flaw = flaw_in_lists(previous, layer->listed);
    if (!flaw)
        flaw = flaw_in_dealing(previous, layer);
    if (!flaw)
        flaw = flaw_in_promotions(previous, layer);
    if (flaw)
        return failure(ERR_DAMAGED, "roster %u is forged or forked: %s", layer->listed->number, flaw);
    return OK;
}

static void note_changes(roster_walk *walk, const team_roster *listed) {
    static const member nobody;
    walk->changes.n = 0;
    vec_each (is, &listed->members) {
        const member *was = roster_slot(walk->roster, is->slot);
        changed_slot change = {.slot = is->slot,
                               .has_gained = !is->removed && member_lacks_any_of(was ? was : &nobody, is),
                               .is_demoted = was && member_is_demoted(was, is)};
        if (change.has_gained || change.is_demoted)
            vec_add(&walk->changes, change);
    }
}

/* Returns whether an earlier slot may have had the name or the key. */
static bool note_as_taken(roster_walk *walk, const member *m) {
    digest name = sha256(span_text(m->name));
    digest key;
    memcpy(&key, &m->sign_key, sizeof key);
    bool was_taken = idmap_get(&walk->taken, &name) || idmap_get(&walk->taken, &key);
    idmap_put(&walk->taken, &name, walk);
    idmap_put(&walk->taken, &key, walk);
    return was_taken;
}

static STATUS check_new_slot(roster_walk *walk, uint32_t slot) {
    team_roster *r = walk->roster;
    const member *m = &r->members.at[slot];
    TRY(roster_link_slot(r, slot));
    if (!note_as_taken(walk, m) || m->removed)
        return OK;
    bool is_distinct = roster_find(r, m->name) == m && roster_find_key(r, &m->sign_key) == m;
    return is_distinct ? OK : roster_has_duplicates(r);
}

/* The earlier slots have kept their names and keys, and none has come back. So only a new one can clash. */
static STATUS check_new_slots(roster_walk *walk, uint32_t first) {
    team_roster *r = walk->roster;
    if (walk->taken.n == 0 && first < r->members.n)
        for (uint32_t slot = 0; slot < first; slot++)
            note_as_taken(walk, &r->members.at[slot]);
    for (uint32_t slot = first; slot < r->members.n; slot++)
        TRY(check_new_slot(walk, slot));
    return roster_check_counts(r);
}

static void replace_roster(roster_walk *walk, team_roster *taken_over) {
    roster_drop(walk->roster);
    walk->roster = taken_over;
}

/* The levels that a layer is about to replace, from which a step that fails is undone. */
typedef struct {
    size_t height; /* of those that stay */
    buf bytes;
} replaced_levels;

static void replaced_levels_free(replaced_levels *replaced) {
    buf_free(&replaced->bytes);
}

static void save_levels(const team_roster *r, replaced_levels *out) {
    for (size_t level = out->height; level < stack_height(r); level++) {
        roster_base each = stack_level(r, level);
        buf_add(&out->bytes, buf_span(&each.bytes));
    }
}

/* Returns `refusal`, with its message. */
static STATUS undo_step(roster_walk *walk, const replaced_levels *replaced, status refusal) {
    status_saved saved;
    status_save(&saved, refusal);
    SCOPED(buf) stack = {0};
    for (size_t level = 0; level < replaced->height; level++)
        buf_add(&stack, buf_span(&walk->roster->bases.at[level].bytes));
    buf_add(&stack, buf_span(&replaced->bytes));
    team_roster *before = NULL;
    /* These very bytes have been decoded before. */
    require_memory(roster_decode(buf_span(&stack), &before) == OK);
    replace_roster(walk, before);
    return status_restore(&saved);
}

static STATUS step_by_layer(roster_walk *walk, roster_layer *layer) {
    if (walk->roster->references > 1)
        replace_roster(walk, roster_copy(walk->roster));
    SCOPED(replaced_levels) replaced = {.height = stack_height_at(walk->roster, layer->base)};
    save_levels(walk->roster, &replaced);
    uint32_t first_new_slot = (uint32_t)walk->roster->members.n;
    roster_apply_layer(walk->roster, layer);
    status result = check_new_slots(walk, first_new_slot);
    /* Only such a layer can change the number of key managers under a threshold. */
    if (result == OK && layer->parts & PART_COMMITMENTS)
        result = roster_check_threshold(walk->roster);
    return result == OK ? OK : undo_step(walk, &replaced, result);
}

static STATUS step_to_whole(roster_walk *walk, roster_layer *layer) {
    TRY(roster_finish(layer->listed));
    replace_roster(walk, TAKE(layer->listed));
    idmap_free(&walk->taken);
    walk->taken = (idmap){0};
    return OK;
}

status roster_walk_step(roster_walk *walk, span bytes) {
    SCOPED(roster_layer) layer = {0};
    TRY(roster_layer_decode(bytes, &layer));
    TRY(check_succession(walk->roster, &layer));
    note_changes(walk, layer.listed);
    return layer.base ? step_by_layer(walk, &layer) : step_to_whole(walk, &layer);
}

status roster_follows(team_roster *previous, span bytes, team_roster **next) {
    SCOPED(roster_walk) walk = {.roster = roster_keep(previous)};
    TRY(roster_walk_step(&walk, bytes));
    *next = TAKE(walk.roster);
    return OK;
}
