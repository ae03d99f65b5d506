/* How long fallbacks stay, how many there can be, and who gets them. */
#include "base/clock.h"
#include "client/requests.h"
#include "support/check.h"
#include "support/fixture.h"
#include "support/guarded.h"
#include "support/new_line.h"
#include "support/stolen_stubs.h"
#include "support/theft.h"

static bool keeps_any(guarded_vault *g) {
    fallback_summary kept = kept_of(g);
    return fallbacks_are_stored(&kept);
}

/* The admin opens the stores directly, and so knows of no period but from the journal. */
static void prune_on_day(guarded_vault *g, int day) {
    move_clock(DAYS(day));
    prune_all(g->admin);
}

static void assert_old_is_gone(guarded_vault *g, stolen_stubs *thief) {
    assert_false(keeps_any(g));
    assert_int_equal(stolen_keys_count_opened(&thief->keys, 1), 0);
    assert_int_equal(stolen_stubs_count_samples_left(thief), 0);
    assert_int_equal(count_files("repo/keys/vaults/*/state/*"), 1);
}

TEST(the_old_ciphertext_stays_for_the_period_and_no_longer) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_PERIOD);
    SCOPED(stolen_stubs) thief = stolen_stubs_take(g->team->w, "bob", "lab");
    rekey_honestly(g, true);
    fallback_summary kept = kept_of(g);
    assert_true(kept.state_count == 1 && kept.objects > 0 && kept.packages > 0 && !kept.is_held);
    assert_in_range(kept.until, clock_unix() + DAYS(29), clock_unix() + DAYS(30));
    assert_all_restores(g);

    prune_on_day(g, 29);
    assert_int_equal(kept_of(g).objects, kept.objects);
    assert_true(stolen_keys_count_opened(&thief.keys, 1) > 0 && stolen_stubs_count_opened(&thief) > 0);
    prune_on_day(g, 31);
    assert_old_is_gone(g, &thief);
    assert_true(restores_small_files(&g->team->bob, &g->small, MOST_FILES_IN_ONE_BUNDLE));
    assert_int_equal(count_damaged(g->admin), 0);
}

TEST(under_a_hold_it_stays_until_the_release) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_HOLD);
    SCOPED(stolen_stubs) thief = stolen_stubs_take(g->team->w, "bob", "lab");
    rekey_honestly(g, true);
    prune_on_day(g, 1000);
    assert_true(kept_of(g).is_held && kept_of(g).packages > 0);
    release_hold(g);
    prune_all(&g->team->ann);
    assert_old_is_gone(g, &thief);
    assert_all_restores(g);

    rekey_honestly(g, true);
    assert_false(keeps_any(g));
}

TEST(a_confirmation_deletes_it_at_once_and_so_does_an_admins_own_rekey) {
    for (int confirms = 0; confirms <= 1; confirms++) {
        OWNED(guarded_vault) g = guarded_vault_new(BY_PERIOD);
        SCOPED(stolen_stubs) thief = stolen_stubs_take(g->team->w, "bob", "lab");
        rekey_honestly(g, true);
        assert_ok(confirms ? confirm_lab(g) : revoke_owner(g, false));
        if (!confirms)
            prune_all(g->admin);
        assert_old_is_gone(g, &thief);
        assert_all_restores(g);
    }
}

TEST(the_server_gives_a_fallback_to_no_reader_and_lets_only_an_admin_end_it) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_PERIOD);
    service *ann = g->team->ann.storage;
    assert_ok(retire_for_garbage(g->lab, &g->bundle));
    assert_false(can_fetch_package(g->lab, &g->bundle));
    assert_true(is_package_stored(g->team->w, &g->bundle));
    assert_ok(reseal_as_garbage(g->lab));

    SCOPED(old_objects_reply) old = {0};
    assert_ok(ask_old_objects(ann, &(old_objects_request){.vault = g->lab->id, .epoch = 2}, &old));
    assert_int_equal(old.ids.n, 0);
    SCOPED(list_fallbacks_reply) listed = {0};
    SCOPED(get_objects_reply) served = {0};
    assert_ok(ask_list_fallbacks(g->admin->storage,
                                 &(list_fallbacks_request){.vault = g->lab->id, .objects = true}, &listed));
    assert_ok(ask_get_objects(
        ann, &(get_objects_request){.vault = g->lab->id, .budget = MIB, .ids = listed.ids}, &served));
    assert_true(served.ids.n > 0);
    vec_each (bytes, &served.pieces) {
        object_view view;
        assert_true(bytes->n == 0 || (object_parse(*bytes, &view) == OK && view.epoch == 2));
    }

    SCOPED(buf) encrypted = {0};
    get_state_request first = {.vault = g->lab->id, .epoch = 1};
    assert_status(ask_get_state(ann, &first, &encrypted), ERR_STALE);
    assert_status(ask_get_fallback_state(ann, &first, &encrypted), ERR_DENIED);
    end_fallbacks_request all = {.vault = g->lab->id, .groups = ALL_FALLBACKS, .entry = kept_of(g).entry};
    assert_status(ask_end_fallbacks(ann, &all), ERR_DENIED);
}

/* The honest rekeys fill both places of each object, and the garbage comes just before they expire. */
TEST(garbage_late_in_the_period_of_earlier_rekeys_gets_a_period_of_its_own) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_PERIOD);
    rekey_honestly(g, true);
    rekey_honestly(g, true);
    move_clock(DAYS(29));
    assert_ok(wrap_as_garbage(g->lab));
    assert_ok(reseal_as_garbage(g->lab));
    prune_on_day(g, 58);
    assert_ok(revert_lab(g));
    assert_true(restores_small_files(&g->team->bob, &g->small, MOST_FILES_IN_ONE_BUNDLE));
    assert_int_equal(count_damaged(g->admin), 0);
}

static uint64_t stored_bytes(guarded_vault *g) {
    totals_reply totals;
    prune_all(&g->team->ann);
    assert_ok(ask_totals(g->admin->storage, &totals));
    return totals.container_bytes + totals.pack_bytes;
}

TEST(rekeying_in_a_loop_neither_fills_the_store_nor_pushes_the_good_copy_out) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_HOLD);
    uint64_t at_first = stored_bytes(g);
    for (int round = 0; round < 6; round++) {
        assert_ok(wrap_as_garbage(g->lab));
        assert_ok(reseal_as_garbage(g->lab));
    }
    assert_in_range(stored_bytes(g), 2 * at_first, 3 * at_first + at_first / 10);
    while (kept_of(g).state_count < MAX_FALLBACK_STATES)
        assert_ok(sign_next_record(g->lab, GARBAGE_LINK));
    assert_status(sign_next_record(g->lab, SOUND_RECORD), ERR_FULL);
    assert_message("reed rekey lab --confirm");

    assert_ok(revert_lab(g));
    assert_all_restores(g);
    assert_true(stored_bytes(g) < at_first + at_first / 10);
    assert_ok(sign_next_record(g->lab, SOUND_RECORD));
}

static uint64_t used_bytes(guarded_vault *g) {
    SCOPED(stats_reply) stats = {0};
    assert_ok(ask_stats(g->admin->storage, &(stats_request){.vault = g->lab->id}, &stats));
    return stats.used;
}

TEST(a_compaction_frees_neither_bytes_nor_quota_until_it_is_confirmed) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_HOLD);
    digest half = save_small_files(&g->team->bob, 50);
    forget_by_id(&g->team->ann, "lab", &g->small);
    prune_all(&g->team->ann);
    uint64_t before = used_bytes(g);
    assert_int_equal(compact_and_prune(&g->team->ann).packages.retired, 1);
    assert_true(is_package_stored(g->team->w, &g->bundle) && used_bytes(g) > before);

    assert_ok(confirm_lab(g));
    assert_true(!is_package_stored(g->team->w, &g->bundle) && used_bytes(g) < before);
    assert_true(restores_small_files(&g->team->bob, &half, 50));
}

static status reseal_meanwhile(void *g) {
    return reseal_as_garbage(((guarded_vault *)g)->lab);
}

TEST(garbage_that_comes_during_a_confirmation_is_not_confirmed) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_PERIOD);
    rekey_honestly(g, false);
    intercept(g->admin, (interception){OP_END_FALLBACKS, .before = reseal_meanwhile, .context = g});
    assert_status(confirm_lab(g), ERR_STALE);
    assert_ok(revert_lab(g));
    assert_all_restores(g);
}

TEST(another_vaults_data_rekey_leaves_the_shared_copy_that_is_a_fallback) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_HOLD);
    SCOPED(vault) own = {0};
    SCOPED(rekey_report) report = {0};
    save_path(&g->team->bob, "bob", "large");
    save_path(&g->team->bob, "bob", "data");
    assert_ok(retire_for_garbage(g->lab, &g->bundle));
    assert_ok(wrap_as_garbage(g->lab));
    assert_ok(vault_open(&g->team->bob, "bob", &own));
    assert_ok(rekey_data_as(&own, &report));
    assert_ok(revert_lab(g));
    assert_all_restores(g);
}

TEST(a_check_finds_damage_to_a_fallback_and_blames_no_snapshot) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_HOLD);
    rekey_honestly(g, false);
    assert_int_equal(
        shell("rm repo/keys/vaults/*/state/0000000001-* && for pack in repo/objects/*/0000000001-*; do "
              "chmod u+w $pack && printf rot | dd of=$pack bs=1 seek=9 conv=notrunc status=none; done"),
        0);
    assert_int_equal(shell("reed check --read-data >found 2>&1"), 5);
    assert_int_equal(shell("grep -q 'state/0000000001' found && grep -q 'objects/.* is damaged' found && "
                           "! grep '^snapshot' found"),
                     0);
    assert_int_equal(repair_and_count_damaged(g->admin), 0);
    assert_ok(revert_lab(g));
    assert_all_restores(g);
}

TEST(a_repair_sets_no_fallback_aside_to_outlast_the_confirmation) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_HOLD);
    SCOPED(stolen_stubs) thief = stolen_stubs_take(g->team->w, "bob", "lab");
    rekey_honestly(g, false);
    assert_int_equal(shell("for pack in repo/objects/*/0000000001-*; do chmod u+w $pack && "
                           "printf rot | dd of=$pack bs=1 seek=9 conv=notrunc status=none; done"),
                     0);
    assert_int_equal(repair_and_count_damaged(g->admin), 0);
    assert_ok(confirm_lab(g));
    assert_int_equal(count_files("repo/damaged/objects/*/*"), 0);
    assert_int_equal(stolen_keys_count_opened(&thief.keys, 1), 0);
}

TEST(a_recovery_keeps_them_and_serves_none) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_PERIOD);
    assert_ok(retire_for_garbage(g->lab, &g->bundle));
    assert_ok(wrap_as_garbage(g->lab));
    assert_ok(reseal_as_garbage(g->lab));
    assert_ok(sign_next_record(g->lab, GARBAGE_STATE));
    fallback_summary before = kept_of(g);
    start_new_line(&g->stores);
    prune_all(g->admin);
    fallback_summary after = kept_of(g);
    assert_true(after.entry > before.entry && after.until == before.until);
    assert_true(after.state_count == 3 && after.retirements == 1 && after.objects == before.objects);
    assert_ok(revert_lab(g));
    assert_all_restores(g);
}

TEST(a_recovery_keeps_them_beyond_a_gap_too) {
    OWNED(guarded_vault) g = guarded_vault_new(BY_HOLD);
    assert_ok(sign_next_record(g->lab, SOUND_RECORD));
    write_random_file("other/file", 5, KIB);
    save_path(&g->team->bob, "bob", "other");
    blob_name lost = layout_entry(kept_of(g).entry, NULL);
    assert_ok(wrap_as_garbage(g->lab));
    assert_ok(reseal_as_garbage(g->lab));
    assert_ok(sign_next_record(g->lab, GARBAGE_STATE));
    assert_int_equal(
        shell("rm -rf repo/%s repo/spare/%s repo/checkpoints && reed -q recover && reed -q prune", lost.s,
              lost.s),
        0);
    assert_ok(revert_lab(g));
    assert_all_restores(g);
}

RUN_TESTS(cmocka_unit_test(the_old_ciphertext_stays_for_the_period_and_no_longer),
          cmocka_unit_test(under_a_hold_it_stays_until_the_release),
          cmocka_unit_test(a_confirmation_deletes_it_at_once_and_so_does_an_admins_own_rekey),
          cmocka_unit_test(the_server_gives_a_fallback_to_no_reader_and_lets_only_an_admin_end_it),
          cmocka_unit_test(garbage_late_in_the_period_of_earlier_rekeys_gets_a_period_of_its_own),
          cmocka_unit_test(rekeying_in_a_loop_neither_fills_the_store_nor_pushes_the_good_copy_out),
          cmocka_unit_test(a_compaction_frees_neither_bytes_nor_quota_until_it_is_confirmed),
          cmocka_unit_test(garbage_that_comes_during_a_confirmation_is_not_confirmed),
          cmocka_unit_test(another_vaults_data_rekey_leaves_the_shared_copy_that_is_a_fallback),
          cmocka_unit_test(a_check_finds_damage_to_a_fallback_and_blames_no_snapshot),
          cmocka_unit_test(a_repair_sets_no_fallback_aside_to_outlast_the_confirmation),
          cmocka_unit_test(a_recovery_keeps_them_and_serves_none),
          cmocka_unit_test(a_recovery_keeps_them_beyond_a_gap_too))
