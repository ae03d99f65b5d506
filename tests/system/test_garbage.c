/* The thief of an owner's keys sends garbage in place of each thing that the server cannot check. */
#include "base/stored_versions.h"
#include "base/text.h"
#include "client/admin/rotation.h"
#include "client/requests.h"
#include "support/check.h"
#include "support/fixture.h"
#include "support/guarded.h"
#include "support/new_line.h"
#include "support/stolen_keys.h"
#include "support/theft.h"

typedef enum { IN_STATE, IN_LINK, IN_RESEALS, IN_WRAPS, IN_SUBSTITUTION, IN_EVERYTHING } garbage_kind;

/* The thief then prunes, to be rid of all that the server would let go. */
static void send_garbage(guarded_vault *g, garbage_kind kind) {
    bool all = kind == IN_EVERYTHING;
    if (all || kind == IN_SUBSTITUTION)
        assert_ok(retire_for_garbage(g->lab, &g->bundle));
    if (all || kind == IN_WRAPS)
        assert_ok(wrap_as_garbage(g->lab));
    if (all || kind == IN_LINK)
        assert_ok(sign_next_record(g->lab, GARBAGE_LINK));
    if (all || kind == IN_RESEALS)
        assert_ok(reseal_as_garbage(g->lab));
    if (all || kind == IN_STATE)
        assert_ok(sign_next_record(g->lab, GARBAGE_STATE));
    prune_all(&g->team->ann);
    assert_true(any_is_unreadable(g));
}

static void assert_nothing_kept(guarded_vault *g) {
    fallback_summary kept = kept_of(g);
    assert_int_equal(fallback_summary_groups(&kept), 0);
    assert_int_equal(count_files("repo/keys/vaults/*/state/*"), 1);
}

/* Bob's machine has seen the garbage, and has a cache from before it. */
static void assert_backups_go_on(guarded_vault *g) {
    assert_ok(session_refresh(&g->team->bob));
    digest again = save_small_files(&g->team->bob, MOST_FILES_IN_ONE_BUNDLE);
    assert_true(restores_small_files(&g->team->bob, &again, MOST_FILES_IN_ONE_BUNDLE));
}

static void revert_and_revoke(vault_guard guard, garbage_kind kind) {
    OWNED(guarded_vault) g = guarded_vault_new(guard);
    SCOPED(stolen_keys) thief = {0};
    stolen_keys_take(&thief, "ann");
    send_garbage(g, kind);
    assert_status(confirm_lab(g), ERR_DAMAGED);
    assert_message("reed rekey lab --revert");

    assert_ok(revert_lab(g));
    assert_all_restores(g);
    assert_nothing_kept(g);
    assert_backups_go_on(g);

    stolen_keys_gather(&thief);
    assert_ok(revoke_owner(g, false));
    assert_false(any_is_unreadable(g));
    assert_int_equal(stolen_keys_count_opened(&thief, 1), 0);
}

TEST(an_admin_goes_back_from_each_kind_within_the_period) {
    for (garbage_kind kind = IN_STATE; kind <= IN_EVERYTHING; kind++)
        revert_and_revoke(BY_PERIOD, kind);
}

TEST(an_admin_goes_back_under_a_hold_alone) {
    revert_and_revoke(BY_HOLD, IN_EVERYTHING);
}

TEST(a_revocation_goes_back_by_itself) {
    for (garbage_kind kind = IN_STATE; kind <= IN_EVERYTHING; kind++) {
        OWNED(guarded_vault) g = guarded_vault_new(BY_PERIOD);
        send_garbage(g, kind);
        assert_ok(revoke_owner(g, false));
        assert_nothing_kept(g);
        prune_all(g->admin);
        assert_all_restores(g);
        assert_backups_go_on(g);
    }
}

TEST(a_lazy_revocation_mends_the_keys_and_otherwise_leaves_the_fallbacks) {
    for (garbage_kind kind = IN_STATE; kind <= IN_RESEALS; kind++) {
        OWNED(guarded_vault) g = guarded_vault_new(BY_HOLD);
        send_garbage(g, kind);
        assert_ok(revoke_owner(g, true));
        if (kind == IN_RESEALS)
            assert_ok(revert_lab(g));
        assert_all_restores(g);
    }
}

/* Then the only good copies are a wrapped one, and an earlier substitution with its bundle. */
TEST(garbage_in_place_of_a_confirmed_compaction_and_data_rekey_is_undone) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_HOLD);
    digest half = save_small_files(&g->team->bob, 50);
    forget_by_id(&g->team->ann, "lab", &g->small);
    assert_int_equal(compact_and_prune(&g->team->ann).packages.retired, 1);
    rekey_honestly(g, true);
    assert_ok(confirm_lab(g));
    assert_int_equal(count_files("repo/containers/*/*"), 0);

    assert_ok(retire_for_garbage(g->lab, &g->bundle));
    assert_false(restores_small_files(&g->team->bob, &half, 50));
    prune_all(&g->team->ann);
    assert_ok(wrap_as_garbage(g->lab));
    assert_ok(sign_next_record(g->lab, GARBAGE_STATE));
    start_new_line(&g->stores);
    assert_ok(revert_lab(g));
    prune_all(g->admin);
    assert_true(restores_small_files(&g->team->bob, &half, 50));
    assert_restores(&g->team->bob, "lab", &g->large, "large");
}

/* A write-only host needs no key, and so notices nothing. */
TEST(a_backup_under_a_garbage_link_is_saved_and_one_under_a_garbage_state_heals) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_PERIOD);
    SCOPED(session) web = {0};
    bundled_vault_add_host(g->team, &web);
    write_random_file("first/file", 2, 50 * KIB);
    write_random_file("second/file", 3, 50 * KIB);
    assert_ok(session_refresh(&g->team->ann));
    assert_ok(sign_next_record(g->lab, GARBAGE_LINK));
    digest first = save_path(&web, "lab", "first");
    assert_ok(sign_next_record(g->lab, GARBAGE_STATE));
    save_path(&web, "lab", "second");

    assert_ok(revert_lab(g));
    assert_false(any_is_unreadable(g));
    assert_restores(&g->team->bob, "lab", &first, "first");
    digest second = save_path(&web, "lab", "second");
    assert_restores(&g->team->bob, "lab", &second, "second");
}

TEST(the_promotion_of_a_mirror_that_has_followed_the_garbage_goes_back) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_HOLD);
    assert_int_equal(shell("reed -q mirror mirror"), 0);
    send_garbage(g, IN_EVERYTHING);
    /* Both meet the objects that the thief has given up as lost. */
    assert_int_equal(shell("reed -q mirror mirror 2>/dev/null"), 5);
    assert_int_equal(shell("mv repo lost && reed -q -r mirror recover --promote 2>/dev/null"), 5);
    assert_int_equal(shell("export REED_REPO=$PWD/mirror && reed -q prune && reed -q check --read-data && "
                           "reed -q restore %s:$PWD/large --target whole && diff -r large whole && "
                           "reed -q restore %s:$PWD/data --target small && diff -r data small",
                           hex_id(&g->large).s, hex_id(&g->small).s),
                     0);
}

TEST(format_1_gets_the_vault_back_without_a_bridge_also_after_a_crash) {
    for (garbage_kind kind = IN_STATE; kind <= IN_RESEALS; kind++) {
        world_use_format(FORMAT_1);
        OWNED(guarded_vault) g = guarded_vault_new(BY_PERIOD);
        world_use_format(FORMAT_NEWEST);
        send_garbage(g, kind);
        intercept(g->admin, (interception){OP_RESEAL, .before = cut_short});
        assert_status(revert_lab(g), ERR_FAILED);
        assert_ok(revert_lab(g));
        assert_ok(vault_refresh(g->lab));
        vec_each (r, &g->lab->records)
            assert_int_not_equal(r->link_kind, LINK_BRIDGE);
        assert_all_restores(g);
        assert_nothing_kept(g);
        assert_backups_go_on(g);
    }
}

static STATUS rotate(guarded_vault *g) {
    SCOPED(roster_change) change = world_roster_change(g->team->w);
    SCOPED(vault_outcomes) outcomes = {0};
    return authority_rotate(&change, false, &outcomes);
}

TEST(an_admin_keeps_the_keys_to_a_fallback_from_an_earlier_authority) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_HOLD);
    /* Without its state, lab cannot follow the first rotation. */
    assert_int_equal(
        shell("tar cf states.tar --remove-files repo/keys/vaults/*/state repo/spare/keys/vaults/*/state"), 0);
    assert_status(rotate(g), ERR_DAMAGED);
    assert_int_equal(shell("tar xf states.tar"), 0);
    assert_ok(session_refresh(&g->team->ann));
    assert_ok(sign_next_record(g->lab, GARBAGE_STATE));
    assert_ok(rotate(g));
    assert_all_restores(g);
}

TEST(an_owner_can_neither_sign_a_bridge_nor_pass_garbage_off_as_newer) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_HOLD);
    assert_status(sign_next_record(g->lab, GARBAGE_BRIDGE), ERR_DAMAGED);
    assert_status(sign_next_record(g->lab, STATE_OF_A_LATER_RELEASE), ERR_NEWER);
    assert_int_equal(kept_of(g).state_count, 0);
}

RUN_TESTS(cmocka_unit_test(an_admin_goes_back_from_each_kind_within_the_period),
          cmocka_unit_test(an_admin_goes_back_under_a_hold_alone),
          cmocka_unit_test(a_revocation_goes_back_by_itself),
          cmocka_unit_test(a_lazy_revocation_mends_the_keys_and_otherwise_leaves_the_fallbacks),
          cmocka_unit_test(garbage_in_place_of_a_confirmed_compaction_and_data_rekey_is_undone),
          cmocka_unit_test(a_backup_under_a_garbage_link_is_saved_and_one_under_a_garbage_state_heals),
          cmocka_unit_test(the_promotion_of_a_mirror_that_has_followed_the_garbage_goes_back),
          cmocka_unit_test(format_1_gets_the_vault_back_without_a_bridge_also_after_a_crash),
          cmocka_unit_test(an_admin_keeps_the_keys_to_a_fallback_from_an_earlier_authority),
          cmocka_unit_test(an_owner_can_neither_sign_a_bridge_nor_pass_garbage_off_as_newer))
