/* A threshold in a real repository: what is stored, and what a captured key manager finds in the store. */
#include "access/dealing.h"
#include "client/admin/threshold.h"
#include "client/identity_file.h"
#include "client/read/chunk_walk.h"
#include "client/roster_feed.h"
#include "support/check.h"
#include "support/world.h"

static world *world_with_three_managers(void) {
    world *w = world_new(NULL);
    static const char *const names[] = {"keys1", "keys2", "keys3"};
    for (size_t i = 0; i < COUNT(names); i++) {
        free(world_add_service(w, names[i], MEMBER_KEYD));
        world_start_service(w, names[i], MEMBER_KEYD, "");
    }
    return w;
}

static void set_threshold(world *w, threshold_options options) {
    SCOPED(roster_change) change = world_roster_change(w);
    size_t previous;
    assert_ok(service_set_threshold(&change, &options, &previous));
}

static status note_package(void *ids, const entry *file, const extent *chunk) {
    (void)file;
    buf_value((buf *)ids, chunk->chunk.package);
    return OK;
}

/* A new member with an empty cache backs up "data". Returns the ids of its packages, in order. */
static buf package_ids_of(world *w, const char *name) {
    SCOPED(session) s = {0};
    SCOPED(history) saved = {0};
    world_add_user(w, name, "");
    assert_ok(world_login(w, name, NULL, &s));
    assert_ok(backup_path(&s, name, "data", NULL));
    assert_ok(history_load(&s, name, may_read, &saved));
    assert_ok(history_open(&saved.items.at[0]));
    buf ids = {0};
    SCOPED(chunk_walk) walk = {.visit = note_package, .context = &ids};
    assert_ok(chunk_walk_snapshot(&walk, &saved.items.at[0]));
    assert_true(ids.n > 10 * sizeof(digest));
    return ids;
}

TEST(package_ids_are_the_same_with_and_without_a_threshold_until_the_secret_is_new) {
    OWNED(world) w = world_with_three_managers();
    write_random_file("data/file", 1, 5 * MIB);
    SCOPED(buf) without = package_ids_of(w, "ann");
    static const char *const names[] = {NULL, "bo", "cy", "dee"};
    for (size_t threshold = 3; threshold >= 1; threshold--) {
        set_threshold(w, (threshold_options){.threshold = threshold});
        SCOPED(buf) ids = package_ids_of(w, names[threshold]);
        assert_true(span_equal(buf_span(&ids), buf_span(&without)));
    }

    set_threshold(w, (threshold_options){.threshold = 2, .new_secret = true});
    SCOPED(buf) renewed = package_ids_of(w, "eve");
    for (size_t at = 0; at < renewed.n; at += sizeof(digest))
        assert_null(memmem(without.p, without.n, renewed.p + at, sizeof(digest)));
}

typedef struct {
    identity captured;
    span wanted; /* the public key of the current secret */
    size_t shares_opened;
    bool has_secret;
} search;

static status look_in_roster(void *context, const roster_walk *walk) {
    search *s = context;
    const member *self = roster_find_key(walk->roster, &s->captured.sign.public);
    if (!self)
        return OK;
    OWNED(oprf_key) share = NULL;
    TRY(dealing_open_share(walk->roster, self, &s->captured.box, &share));
    s->shares_opened++;
    s->has_secret |= span_equal(oprf_key_public(share), s->wanted);
    return OK;
}

/* With one manager's identity, and every roster that was ever stored. */
static bool captor_finds_the_secret(world *w) {
    search s = {.wanted = buf_span(&w->admin.roster->oprf_public)};
    SCOPED(roster_walk) walk = {0};
    assert_ok(identity_load("keys1.id", &s.captured));
    assert_ok(rosters_follow(w->admin.storage, 1, &walk, look_in_roster, &s));
    assert_true(s.shares_opened >= 4);
    identity_free(&s.captured);
    return s.has_secret;
}

TEST(a_captured_manager_finds_the_secret_in_an_old_roster_unless_it_was_replaced) {
    OWNED(world) w = world_with_three_managers();
    set_threshold(w, (threshold_options){.threshold = 2});
    assert_true(captor_finds_the_secret(w));
    set_threshold(w, (threshold_options){.threshold = 2, .new_secret = true});
    assert_false(captor_finds_the_secret(w));
}

RUN_TESTS(cmocka_unit_test(package_ids_are_the_same_with_and_without_a_threshold_until_the_secret_is_new),
          cmocka_unit_test(a_captured_manager_finds_the_secret_in_an_old_roster_unless_it_was_replaced))
