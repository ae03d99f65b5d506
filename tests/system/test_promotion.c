/* All the keys that somebody had in the copy or in the lost line open nothing new after a promotion. */
#include "support/check.h"
#include "support/stolen_keys.h"
#include "support/world.h"

#define assert_runs(...) assert_int_equal(shell(__VA_ARGS__), 0)

/* The founder owns "lab", which bob reads. The copy is then made. */
static world *world_with_copy(void) {
    world *w = world_new(NULL);
    world_add_user(w, "ann", "dept:lab");
    world_add_user(w, "bob", "dept:lab");
    session_free(&w->admin);
    repository_close_catalog(&w->stores);
    write_random_file("data/first", 1, 1000);
    assert_runs(
        "reed -q vault create lab --policy dept:lab && reed -q backup data --vault lab && cp -a repo copy");
    return w;
}

static void lose_original_and_promote(void) {
    assert_runs("mv repo lost && mv copy repo && reed -q recover --promote >/dev/null");
}

static void assert_nothing_new_opens(const world *w, stolen_keys *stolen, const char *vault_name) {
    SCOPED(session) ann = {0};
    SCOPED(vault) v = {0};
    write_random_file("data/second", 2, 1000);
    assert_runs("reed -q backup data --vault %s", vault_name);
    assert_ok(world_login(w, "ann", NULL, &ann));
    assert_ok(vault_open(&ann, vault_name, &v));
    assert_ok(vault_unlock(&v));
    assert_int_equal(stolen_keys_count_opened(stolen, 1), 0);
    /* The lost line's states have the same epochs as the new ones, and must not pass for those. */
    stolen->states.n = 0;
    stolen_keys_gather(stolen);
    assert_false(stolen_keys_have_newest(stolen, &v));
    assert_int_equal(stolen_keys_count_opened(stolen, 1), 0);
}

TEST(a_state_that_the_lost_line_wound_is_not_used_again) {
    OWNED(world) w = world_with_copy();
    SCOPED(stolen_keys) stolen = {0};
    /* The copy has the derivation key, so the same owner could wind the same states there. */
    assert_runs("reed -q rekey lab --lazy && rm -r copy && cp -a repo copy && reed -q rekey lab --lazy");
    stolen_keys_take(&stolen, "bob");
    assert_true(stolen_keys_count_opened(&stolen, 1) > 0);
    assert_runs("reed -q user revoke bob");
    lose_original_and_promote();
    assert_nothing_new_opens(w, &stolen, "lab");
}

TEST(the_keys_of_a_roster_that_nobody_could_give_open_nothing_new) {
    OWNED(world) w = world_with_copy();
    SCOPED(stolen_keys) stolen = {0};
    assert_runs("XDG_STATE_HOME=$PWD/burnt reed -q user add cy --attr dept:lab --attr dept:new --out cy.id");
    stolen_keys_take(&stolen, "cy");
    assert_true(stolen_keys_count_opened(&stolen, 1) > 0);
    lose_original_and_promote();
    assert_nothing_new_opens(w, &stolen, "lab");

    /* The next member gets the slot that cy had, and the attribute that only cy had. */
    assert_runs("reed -q user add di --attr dept:new --out di.id");
    assert_runs("reed -q vault create new --policy 'ann or di or dept:new'");
    assert_nothing_new_opens(w, &stolen, "new");
}

TEST(a_revocation_that_comes_to_light_later_shuts_the_keys_of_both_lines_out) {
    OWNED(world) w = world_with_copy();
    SCOPED(stolen_keys) stolen = {0};
    stolen_keys_take(&stolen, "bob");
    assert_runs("XDG_STATE_HOME=$PWD/laptop reed -q user revoke bob");
    lose_original_and_promote();
    stolen_keys_gather(&stolen);
    assert_true(stolen_keys_count_opened(&stolen, 1) > 0);

    assert_runs("reed -q recover --promote --seen laptop/reed/* >/dev/null");
    assert_nothing_new_opens(w, &stolen, "lab");
}

RUN_TESTS(cmocka_unit_test(a_state_that_the_lost_line_wound_is_not_used_again),
          cmocka_unit_test(the_keys_of_a_roster_that_nobody_could_give_open_nothing_new),
          cmocka_unit_test(a_revocation_that_comes_to_light_later_shuts_the_keys_of_both_lines_out))
