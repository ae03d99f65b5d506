/* Rosters of version 2, which list only what has changed since their base. */
#include "access/roster_chain.h"
#include "access/roster_stack.h"
#include "base/stored_versions.h"
#include "support/check.h"
#include "support/team.h"

#include <stdio.h>

/* Roster 2 is whole, and roster 3 is a layer on it that retires bob and endorses one hash. */
static team layered_team(void) {
    team t = team_founded();
    team_grow_in_format_2(&t);
    team_roster *draft = team_draft(&t);
    team_retire(draft, BOB);
    vec_add(&draft->endorsed, ((digest){{7}}));
    draft->secrets.p[0] ^= 1;
    team_publish(&t, draft);
    assert_int_equal(t.roster->bases.n, 1);
    return t;
}

static void assert_same_roster(const team_roster *a, const team_roster *b) {
    SCOPED(buf) first = {0};
    SCOPED(buf) second = {0};
    roster_layer_write(a, NULL, &first);
    roster_write_stack(a, &first);
    roster_layer_write(b, NULL, &second);
    roster_write_stack(b, &second);
    assert_true(span_equal(buf_span(&first), buf_span(&second)));
    assert_true(digest_equal(&a->hash, &b->hash));
    vec_each (m, &a->members)
        assert_int_equal(roster_current(a, m->id) ? roster_current(a, m->id)->slot : UINT32_MAX,
                         roster_current(b, m->id) ? roster_current(b, m->id)->slot : UINT32_MAX);
}

static STATUS load(const team_roster *r, team_roster **out) {
    SCOPED(buf) stack = {0};
    roster_write_stack(r, &stack);
    return roster_decode(buf_span(&stack), out);
}

/* The walk owns its roster, so the step works in place, and must leave no trace. */
static void assert_step_refused(const team *t, span bytes, const char *reason) {
    SCOPED(roster_walk) walk = {.roster = roster_copy(t->roster)};
    assert_status(roster_walk_step(&walk, bytes), ERR_DAMAGED);
    assert_message(reason);
    assert_same_roster(walk.roster, t->roster);
}

static layer_selection nothing_of(const team_roster *draft, const roster_base *base) {
    return (layer_selection){.base = base,
                             .slots = xcalloc(draft->members.n + 1, sizeof(bool)),
                             .attributes = xcalloc(draft->attributes.n + 1, sizeof(bool)),
                             .endorsed = xcalloc(draft->endorsed.n + 1, sizeof(bool))};
}

static layer_selection all_of(const team_roster *draft, const roster_base *base) {
    layer_selection all = nothing_of(draft, base);
    all.parts = ALL_PARTS;
    memset(all.slots, true, draft->members.n);
    memset(all.attributes, true, draft->attributes.n);
    memset(all.endorsed, true, draft->endorsed.n);
    return all;
}

/* As an admin with the authority who makes the layer by hand. */
static buf signed_layer(const team *t, const team_roster *draft, const layer_selection *selection) {
    buf bytes = {0};
    sign_pair root;
    authority_root(&t->authority, 1, &root);
    roster_layer_write(draft, selection, &bytes);
    buf_extend(&bytes, sizeof(roster_signatures));
    resign_roster(&bytes, &t->ids[draft->signer].sign, &root, &root);
    return bytes;
}

static void assert_selection_refused(const team *t, const team_roster *draft,
                                     const layer_selection *selection, const char *reason) {
    SCOPED(buf) bytes = signed_layer(t, draft, selection);
    assert_step_refused(t, buf_span(&bytes), reason);
}

/* It lists all of the draft, over the team's roster. Takes the draft. */
static void assert_layer_refused(const team *t, team_roster *draft, const char *reason) {
    roster_base base = stack_level(t->roster, t->roster->bases.n);
    SCOPED(layer_selection) all = all_of(draft, &base);
    assert_selection_refused(t, draft, &all, reason);
    roster_drop(draft);
}

static void change_at_random(team_roster *draft, rng *generator) {
    uint32_t slot = FIRST_ENROLLEE + (uint32_t)rng_below(generator, draft->members.n - FIRST_ENROLLEE);
    member *m = &draft->members.at[slot];
    char attribute[ATTRIBUTE_SIZE];
    snprintf(attribute, sizeof attribute, "group:%zu", rng_below(generator, 50));
    switch (m->removed ? 0 : rng_below(generator, 7)) {
    case 0:
    case 1:
        team_enrol_keyless(draft);
        break;
    case 2:
        strings_add(&m->attributes, attribute);
        roster_advance_attribute(draft, attribute);
        break;
    case 3:
        team_retire(draft, slot);
        rng_fill(generator, vec_push(&draft->endorsed), sizeof(digest));
        break;
    case 4:
        team_retire(draft, slot);
        m = roster_append(draft, m);
        memcpy(m->name, draft->members.at[slot].name, sizeof m->name);
        rng_fill(generator, &m->sign_key, sizeof m->sign_key);
        break;
    case 5:
        rng_fill(generator, draft->oprf_public.p, draft->oprf_public.n);
        break;
    default:
        m->keys_roster = draft->number;
    }
}

TEST(following_and_loading_give_what_the_admin_drafted) {
    enum { ROSTERS = 300, MOST_LEVELS = 9 };
    SCOPED(team) t = layered_team();
    SCOPED(roster_walk) walk = {.roster = roster_keep(t.roster)};
    rng generator = {1};
    size_t most_levels = 0;
    while (t.roster->number < ROSTERS) {
        OWNED(team_roster) draft = team_draft(&t);
        for (size_t left = rng_below(&generator, 4); left > 0; left--)
            change_at_random(draft, &generator);
        assert_ok(team_sign(&t, draft));
        assert_ok(roster_walk_step(&walk, buf_span(&draft->bytes)));
        assert_same_roster(walk.roster, draft);
        roster_drop(t.roster);
        assert_ok(load(draft, &t.roster));
        assert_same_roster(t.roster, draft);
        most_levels = GREATER(most_levels, stack_height(draft));
    }
    assert_in_range(most_levels, MOST_LEVELS - 2, MOST_LEVELS);
}

TEST(members_who_come_one_at_a_time_take_about_a_kilobyte_each) {
    enum { ADDED = 512 };
    SCOPED(team) t = layered_team();
    size_t total = 0;
    for (size_t i = 0; i < ADDED; i++) {
        team_roster *draft = team_draft(&t);
        team_enrol_keyless(draft);
        team_publish(&t, draft);
        total += t.roster->bytes.n;
    }
    assert_in_range(total / ADDED, 400, 1300);
}

TEST(a_small_roster_is_always_whole) {
    SCOPED(team) t = team_founded();
    for (size_t i = 0; i < 4; i++) {
        team_roster *draft = team_draft(&t);
        draft->version = FORMAT_2;
        team_publish(&t, draft);
        assert_int_equal(t.roster->bases.n, 0);
    }
}

TEST(many_endorsements_are_not_repeated_and_can_be_dropped) {
    SCOPED(team) t = layered_team();
    team_roster *draft = team_draft(&t);
    rng generator = {2};
    for (size_t i = 0; i < 10000; i++)
        rng_fill(&generator, vec_push(&draft->endorsed), sizeof(digest));
    team_publish(&t, draft);
    team_publish(&t, team_draft(&t));
    assert_in_range(t.roster->bytes.n, 1, KIB);
    assert_int_equal(t.roster->endorsed.n, 10001);
    team_publish(&t, team_draft(&t));

    draft = team_draft(&t);
    draft->endorsed.n = 1;
    team_publish(&t, draft);
    assert_int_equal(t.roster->endorsed.n, 1);
}

TEST(the_format_never_falls) {
    SCOPED(team) t = layered_team();
    OWNED(team_roster) draft = team_draft(&t);
    draft->version = FORMAT_1;
    assert_ok(team_sign(&t, draft));
    assert_step_refused(&t, buf_span(&draft->bytes), "earlier format");
}

TEST(no_layer_lies_on_a_roster_of_version_1) {
    SCOPED(team) t = team_founded();
    team_roster *draft = team_draft(&t);
    draft->version = FORMAT_2;
    assert_layer_refused(&t, draft, "base is not in the stack");
}

TEST(every_truncation_and_every_changed_byte_is_refused) {
    SCOPED(team) t = layered_team();
    OWNED(team_roster) draft = team_draft(&t);
    team_enrol_keyless(draft);
    roster_base base = stack_level(t.roster, 1);
    SCOPED(layer_selection) newcomer = nothing_of(draft, &base);
    newcomer.slots[LARGE_TEAM] = true;
    SCOPED(buf) bytes = signed_layer(&t, draft, &newcomer);
    OWNED(team_roster) next = NULL;
    for (size_t i = 0; i < bytes.n; i++) {
        assert_status(roster_follows(t.roster, (span){bytes.p, i}, &next), ERR_DAMAGED);
        bytes.p[i] ^= 4;
        assert_status(roster_follows(t.roster, buf_span(&bytes), &next), i == 4 ? ERR_NEWER : ERR_DAMAGED);
        bytes.p[i] ^= 4;
    }
    assert_ok(roster_follows(t.roster, buf_span(&bytes), &next));
}

TEST(a_layer_needs_an_admin_and_the_authority) {
    SCOPED(team) t = layered_team();
    team_roster *draft = team_draft(&t);
    draft->signer = CAROL;
    strings_add(&draft->members.at[CAROL].attributes, ADMIN_ATTRIBUTE);
    assert_layer_refused(&t, draft, "not signed by an admin");

    team_publish(&t, team_draft(&t));
    OWNED(team_roster) usurping = team_draft(&t);
    const sign_pair *own = &t.ids[ADMIN].sign;
    usurping->root = own->public;
    usurping->generation++;
    assert_ok(roster_sign(usurping, own, own, own));
    assert_int_equal(usurping->bases.n, 1);
    assert_step_refused(&t, buf_span(&usurping->bytes), "not signed by the authority");
}

TEST(a_layer_cannot_rewrite_history) {
    SCOPED(team) t = layered_team();
    team_roster *draft = team_draft(&t);
    draft->members.at[BOB].removed = 0;
    assert_layer_refused(&t, draft, "rewrites an earlier member");
    draft = team_draft(&t);
    draft->members.at[ALICE].box_key = t.ids[BOB].box.public;
    assert_layer_refused(&t, draft, "rewrites an earlier member");
    draft = team_draft(&t);
    team_enrol_keyless(draft)->added = 1;
    assert_layer_refused(&t, draft, "backdates");
    draft = team_draft(&t);
    roster_set_attribute(draft, "dept:lab", 1);
    assert_layer_refused(&t, draft, "earlier version");
}

TEST(a_layer_cannot_give_a_name_or_a_key_twice) {
    SCOPED(team) t = layered_team();
    team_roster *draft = team_draft(&t);
    memcpy(team_enrol_keyless(draft)->name, "alice", sizeof "alice");
    assert_layer_refused(&t, draft, "same name or key");
    draft = team_draft(&t);
    team_enrol_keyless(draft)->sign_key = t.ids[ALICE].sign.public;
    assert_layer_refused(&t, draft, "same name or key");
    draft = team_draft(&t);
    memcpy(team_enrol_keyless(draft)->name, "twin", sizeof "twin");
    memcpy(team_enrol_keyless(draft)->name, "twin", sizeof "twin");
    assert_layer_refused(&t, draft, "same name or key");
    draft = team_draft(&t);
    team_enrol_keyless(draft)->id = BOB;
    assert_layer_refused(&t, draft, "does not fit");
}

/* Otherwise one who loads it would have bob back, while one who follows the chain would not. */
TEST(a_layer_must_repeat_the_changes_of_those_that_it_replaces) {
    SCOPED(team) t = layered_team();
    OWNED(team_roster) draft = team_draft(&t);
    SCOPED(layer_selection) all = all_of(draft, &t.roster->bases.at[0]);
    size_t lab = 0;
    while (strcmp(draft->attributes.at[lab].name, "dept:lab") != 0)
        lab++;
    bool *const changes[] = {&all.slots[BOB], &all.attributes[lab], &all.endorsed[0]};
    for (size_t i = 0; i < COUNT(changes); i++) {
        *changes[i] = false;
        assert_selection_refused(&t, draft, &all, "leaves out a change");
        *changes[i] = true;
    }
    all.parts = ALL_PARTS & ~PART_SECRETS;
    assert_selection_refused(&t, draft, &all, "leaves out a change");

    all.parts = PART_SECRETS;
    SCOPED(buf) honest = signed_layer(&t, draft, &all);
    OWNED(team_roster) next = NULL;
    assert_ok(roster_follows(t.roster, buf_span(&honest), &next));
}

TEST(a_layer_fits_only_its_own_base_and_place) {
    SCOPED(team) t = layered_team();
    OWNED(team_roster) draft = team_draft(&t);
    team_enrol_keyless(draft);
    team_enrol_keyless(draft);
    roster_base base = stack_level(t.roster, 1);
    SCOPED(layer_selection) all = all_of(draft, &base);
    all.slots[LARGE_TEAM] = false;
    assert_selection_refused(&t, draft, &all, "skips a slot");
    all.slots[LARGE_TEAM] = true;
    base.hash.b[0] ^= 1;
    assert_selection_refused(&t, draft, &all, "another roster");
    base.number = 1;
    assert_selection_refused(&t, draft, &all, "not in the stack");

    assert_step_refused(&t, buf_span(&t.roster->bytes), "does not follow");
    assert_ok(team_sign(&t, draft));
    OWNED(team_roster) too_early = roster_draft(draft);
    assert_ok(team_sign(&t, too_early));
    assert_step_refused(&t, buf_span(&too_early->bytes), "does not follow");
}

/* Only the number of the commitments matters here, and whether they change. */
static team_roster *with_threshold(team_roster *draft, size_t threshold) {
    size_t size = (threshold - 1) * sizeof(voprf_element);
    draft->oprf_commitments.n = 0;
    random_bytes(buf_extend(&draft->oprf_commitments, size), size);
    return draft;
}

static team_roster *with_more_managers(team_roster *draft, size_t count) {
    for (size_t i = 0; i < count; i++)
        team_enrol_keyless(draft)->kind = MEMBER_KEYD;
    return draft;
}

TEST(a_threshold_is_a_majority_of_the_key_managers) {
    SCOPED(team) t = layered_team();
    team_publish(&t, with_more_managers(team_draft(&t), 3));
    assert_layer_refused(&t, with_threshold(team_draft(&t), 4), "threshold of 4 for 3");
    assert_layer_refused(&t, with_threshold(with_more_managers(team_draft(&t), 1), 2),
                         "threshold of 2 for 4");
    assert_layer_refused(&t, with_threshold(with_more_managers(team_draft(&t), 20), MAX_THRESHOLD + 1),
                         "malformed");
    team_publish(&t, with_threshold(team_draft(&t), 2));
    team_publish(&t, team_draft(&t));
    OWNED(team_roster) loaded = NULL;
    assert_ok(load(t.roster, &loaded));
    assert_int_equal(roster_threshold(loaded), 2);
    assert_same_roster(loaded, t.roster);
}

TEST(other_key_managers_or_another_key_take_new_shares) {
    SCOPED(team) t = layered_team();
    team_publish(&t, with_threshold(with_more_managers(team_draft(&t), 4), 3));
    assert_layer_refused(&t, with_more_managers(team_draft(&t), 1), "no new shares");
    team_roster *draft = team_draft(&t);
    draft->oprf_public.p[0] ^= 2;
    assert_layer_refused(&t, draft, "no new shares");
    draft = team_draft(&t);
    team_retire(draft, LARGE_TEAM);
    assert_layer_refused(&t, roster_copy(draft), "no new shares");
    team_publish(&t, with_threshold(draft, 3));
}

static STATUS decode_two(const buf *lower, const buf *upper) {
    SCOPED(buf) stack = {0};
    OWNED(team_roster) r = NULL;
    buf_add(&stack, buf_span(lower));
    buf_add(&stack, buf_span(upper));
    return roster_decode(buf_span(&stack), &r);
}

TEST(a_stack_is_read_only_whole_and_in_order) {
    SCOPED(team) t = team_founded();
    OWNED(team_roster) rival = team_draft(&t);
    rival->version = FORMAT_2;
    assert_ok(team_sign(&t, rival));
    team_grow_in_format_2(&t);
    team_publish(&t, team_draft(&t));
    const buf *base = &t.roster->bases.at[0].bytes, *layer = &t.roster->bytes;
    assert_ok(decode_two(base, layer));
    assert_status(decode_two(&(buf){0}, layer), ERR_DAMAGED);
    assert_status(decode_two(layer, base), ERR_DAMAGED);
    assert_status(decode_two(base, base), ERR_DAMAGED);
    assert_status(decode_two(&rival->bytes, layer), ERR_DAMAGED);
    assert_message("another roster");
}

TEST(a_stack_has_a_limited_height) {
    SCOPED(team) t = layered_team();
    for (;;) {
        OWNED(team_roster) before = roster_keep(t.roster);
        OWNED(team_roster) draft = team_draft(&t);
        roster_base base = stack_level(before, before->bases.n);
        SCOPED(layer_selection) nothing = nothing_of(draft, &base);
        SCOPED(buf) bytes = signed_layer(&t, draft, &nothing);
        if (before->bases.n == MAX_BASES) {
            assert_step_refused(&t, buf_span(&bytes), "too large");
            break;
        }
        roster_drop(t.roster);
        assert_ok(roster_follows(before, buf_span(&bytes), &t.roster));
    }
    team_publish(&t, team_draft(&t));
    assert_in_range(t.roster->bases.n, 0, 5);
}

RUN_TESTS(cmocka_unit_test(following_and_loading_give_what_the_admin_drafted),
          cmocka_unit_test(members_who_come_one_at_a_time_take_about_a_kilobyte_each),
          cmocka_unit_test(a_small_roster_is_always_whole),
          cmocka_unit_test(many_endorsements_are_not_repeated_and_can_be_dropped),
          cmocka_unit_test(the_format_never_falls), cmocka_unit_test(no_layer_lies_on_a_roster_of_version_1),
          cmocka_unit_test(every_truncation_and_every_changed_byte_is_refused),
          cmocka_unit_test(a_layer_needs_an_admin_and_the_authority),
          cmocka_unit_test(a_layer_cannot_rewrite_history),
          cmocka_unit_test(a_layer_cannot_give_a_name_or_a_key_twice),
          cmocka_unit_test(a_layer_must_repeat_the_changes_of_those_that_it_replaces),
          cmocka_unit_test(a_layer_fits_only_its_own_base_and_place),
          cmocka_unit_test(a_threshold_is_a_majority_of_the_key_managers),
          cmocka_unit_test(other_key_managers_or_another_key_take_new_shares),
          cmocka_unit_test(a_stack_is_read_only_whole_and_in_order),
          cmocka_unit_test(a_stack_has_a_limited_height))
