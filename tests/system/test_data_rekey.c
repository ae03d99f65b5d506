/* A data rekey leaves nothing that saved stubs open, and loses nothing, whatever else happens meanwhile. */
#include "client/requests.h"
#include "client/upkeep/prune.h"
#include "support/check.h"
#include "support/machine.h"
#include "support/theft.h"

TEST(saved_stubs_open_data_after_an_active_rekey_and_none_after_a_data_rekey) {
    /* These are the stubs that the laptop's cache has. */
    SCOPED(raw_files) cached = raw_files_read("cache");
    vec_each (chunk, &theft.stubs.chunks) {
        bool is_cached = false;
        vec_each (file, &cached)
            is_cached |= file->n && memmem(file->p, file->n, &chunk->chunk.stub, sizeof chunk->chunk.stub);
        assert_true(is_cached);
    }
    SCOPED(rekey_report) report = {0};
    assert_ok(vault_rekey(&theft.team->v, &(vault_change){.readers = "ann", .writers = "ann"}, &report));
    assert_true(theft.stubs.chunks.n > 2);
    assert_int_equal(stolen_stubs_count_opened(&theft.stubs), theft.stubs.chunks.n);
    assert_int_equal(stolen_stubs_count_samples_left(&theft.stubs), theft.stubs.samples.n);

    data_rekey_report done = rekey_data();
    assert_int_equal(done.packages, theft.stubs.chunks.n);
    assert_int_equal(done.bytes, done.plan.bytes);
    stolen_keys_gather(&theft.stubs.keys);
    assert_thief_has_nothing();
    assert_whole(&theft.team->ann);

    /* With the new key, the same attempt opens them all. */
    stolen_keys_take(&theft.stubs.keys, "ann");
    assert_int_equal(stolen_stubs_count_opened(&theft.stubs), theft.stubs.chunks.n);
}

TEST(the_owners_old_derivation_key_does_not_lead_to_the_mask) {
    SCOPED(rekey_report) report = {0};
    assert_ok(vault_rekey(&theft.team->v, &(vault_change){.lazy = true}, &report));
    stolen_keys_take(&theft.stubs.keys, "ann");
    assert_int_equal(theft.stubs.keys.derivations.n, 1);
    rekey_data();
    assert_thief_has_nothing();
}

TEST(what_was_forgotten_abandoned_or_set_aside_goes_too) {
    write_random_file("large/tiny", 2, 2 * KIB);
    write_random_file("large/kept", 3, 900 * KIB);
    digest with_tiny = save_path(&theft.team->bob, "lab", "large");
    assert_int_equal(shell("rm large/tiny"), 0);
    theft.large = save_path(&theft.team->bob, "lab", "large");
    write_random_file("abandoned/file", 4, 100 * KIB);
    intercept(&theft.team->bob, (interception){.op = OP_PUT_OBJECTS, .before = cut_short});
    assert_status(backup_path(&theft.team->bob, "lab", "abandoned", NULL), ERR_FAILED);
    stolen_stubs_free(&theft.stubs);
    theft.stubs = stolen_stubs_take(theft.team->w, "bob", "lab");
    forget_by_id(&theft.team->ann, "lab", &with_tiny);
    /* A prune leaves the forgotten file, since it is too small to rewrite its container for. */
    assert_ok(prune_run(&theft.team->ann, DEFAULT_ABANDON_SECONDS, &(prune_reply){0}));
    assert_int_equal(stolen_stubs_count_samples_left(&theft.stubs), theft.stubs.samples.n);
    assert_int_equal(
        shell("cd repo && mkdir damaged && cp -r containers damaged && for c in containers/*/*; do "
              "cp $c $c.tmp-12345678; head -c -100 $c >damaged/$c.cut; cp $c ${c%%????????}00000000; done"),
        0);
    rekey_data();
    assert_thief_has_nothing();
    assert_whole(&theft.team->ann);
}

TEST(another_vault_keeps_its_copy_and_cannot_use_the_wrapped_one) {
    digest bobs = save_path(&theft.team->bob, "bob", "large");
    assert_int_equal(shell("mkdir repo/damaged && cp -r repo/containers repo/damaged"), 0);
    SCOPED(vault) as_admin = {0};
    data_rekey_report exact = {.epoch = 2};
    assert_ok(vault_open(&theft.team->w->admin, "lab", &as_admin));
    assert_ok(data_rekey_announce(&as_admin, &exact));
    assert_true(exact.plan.shared_bytes >= 600 * KIB && exact.plan.shared_bytes < exact.plan.bytes);

    /* The owner is not told what others hold. */
    data_rekey_report done = rekey_data();
    assert_int_equal(done.plan.shared_bytes, done.plan.bytes);
    assert_int_equal(stolen_stubs_count_opened(&theft.stubs), theft.stubs.chunks.n - 1);
    assert_int_equal(shell("test -n \"$(find repo/damaged -type f)\""), 0);
    assert_restores(&theft.team->bob, "bob", &bobs, "large");

    /* Damage to either copy is that vault's alone. */
    digest package = package_of_large();
    rot_piece(theft.team->w, NULL, &package);
    assert_int_equal(count_damaged(&theft.team->w->admin), 1);
    assert_int_equal(state_of_package(&theft.team->v, &package), HAVE_YES);
    assert_whole(&theft.team->ann);

    forget_by_id(&theft.team->bob, "bob", &bobs);
    prune_all(&theft.team->w->admin);
    assert_false(is_package_stored(theft.team->w, &package));
    assert_int_equal(shell("rm -rf cache"), 0);
    bobs = save_path(&theft.team->bob, "bob", "large");
    assert_true(is_package_stored(theft.team->w, &package));
    assert_restores(&theft.team->bob, "bob", &bobs, "large");
}

TEST(later_backups_use_the_wrapped_data_and_bring_no_shared_copy_back) {
    rekey_data();
    backup_report report = {0};
    assert_ok(backup_path(&theft.team->bob, "lab", "large", &report));
    assert_int_equal(report.bytes_uploaded, 0);
    /* Ann's cache has to verify bob's chunks first. */
    assert_ok(backup_path(&theft.team->ann, "lab", "large", &report));
    assert_int_equal(report.bytes_uploaded, 0);

    SCOPED(session) web = {0};
    bundled_vault_add_host(theft.team, &web);
    assert_ok(backup_path(&web, "lab", "large", &report));
    assert_true(report.bytes_uploaded >= 600 * KIB);
    assert_thief_has_nothing();
    forget_by_id(&theft.team->ann, "lab", &theft.large);
    prune_all(&theft.team->ann);
    assert_restores(&theft.team->ann, "lab", &report.snapshot, "large");
}

TEST(a_repeat_replaces_the_layer) {
    rekey_data();
    stolen_stubs_free(&theft.stubs);
    theft.stubs = stolen_stubs_take(theft.team->w, "bob", "lab");
    assert_int_equal(stolen_stubs_count_opened(&theft.stubs), theft.stubs.chunks.n);
    assert_int_equal(shell("mkdir repo/damaged && cp -r repo/wrapped repo/damaged"), 0);
    data_rekey_report done = rekey_data();
    assert_false(done.is_resumed);
    assert_int_equal(done.plan.shared_bytes, 0);
    assert_thief_has_nothing();
    /* Later rekeys leave the data as it is, and readers unwind to its key. */
    SCOPED(rekey_report) report = {0};
    assert_ok(vault_rekey(&theft.team->v, &(vault_change){0}, &report));
    assert_whole(&theft.team->bob);
}

TEST(one_that_is_cut_short_at_any_step_goes_on_from_there) {
    static const opcode steps[] = {OP_RESEAL, OP_LIST_UNWRAPPED, OP_PUT_WRAPPED, OP_CONFIRM_WRAPPED,
                                   OP_END_WRAPPING};
    uint32_t epoch = vault_head(&theft.team->v)->epoch + 1;
    for (size_t i = 0; i < COUNT(steps); i++) {
        intercept(&theft.team->ann, (interception){.op = steps[i], .before = cut_short});
        assert_status(try_data_rekey(), ERR_FAILED);
        assert_true(is_unfinished());
        assert_whole(&theft.team->bob);
    }
    data_rekey_report done = rekey_data();
    assert_true(done.is_resumed);
    assert_int_equal(done.packages, 0);
    assert_int_equal(vault_head(&theft.team->v)->epoch, epoch);
    assert_thief_has_nothing();
}

TEST(after_another_rekey_it_starts_anew) {
    intercept(&theft.team->ann, (interception){.op = OP_END_WRAPPING, .before = cut_short});
    assert_status(try_data_rekey(), ERR_FAILED);
    stolen_keys_gather(&theft.stubs.keys);
    SCOPED(rekey_report) report = {0};
    assert_ok(vault_rekey(&theft.team->v, &(vault_change){.readers = "ann"}, &report));
    assert_true(is_unfinished());
    assert_false(rekey_data().is_resumed);
    assert_thief_has_nothing();
}

static status prune_meanwhile(void *context) {
    (void)context;
    prune_all(&theft.team->w->admin);
    return OK;
}

TEST(a_prune_that_takes_the_staged_containers_costs_only_time) {
    intercept(&theft.team->ann, (interception){.op = OP_CONFIRM_WRAPPED, .before = prune_meanwhile});
    rekey_data();
    assert_thief_has_nothing();
    assert_whole(&theft.team->bob);
}

static status rekey_meanwhile(void *context) {
    (void)context;
    return try_data_rekey();
}

TEST(a_restore_and_a_backup_that_are_under_way_go_on) {
    intercept(&theft.team->bob, (interception){.op = OP_GET_PACKAGES, .before = rekey_meanwhile});
    assert_restores(&theft.team->bob, "lab", &theft.large, "large");
    write_random_file("large/more", 2, 100 * KIB);
    intercept(&theft.team->bob, (interception){.op = OP_COMMIT, .before = rekey_meanwhile});
    theft.large = save_path(&theft.team->bob, "lab", "large");
    assert_thief_has_nothing();
    assert_whole(&theft.team->bob);
}

static status save_and_rekey_meanwhile(void *context) {
    (void)context;
    save_path(&theft.team->ann, "lab", "other");
    stolen_stubs_free(&theft.stubs);
    theft.stubs = stolen_stubs_take(theft.team->w, "bob", "lab");
    return try_data_rekey();
}

TEST(a_machine_that_has_not_heard_of_it_leaves_no_shared_copy) {
    SCOPED(machine) far = {0};
    write_random_file("other/file", 5, 200 * KIB);
    assert_ok(machine_open(theft.team->w, "far", "bob", &far));
    intercept(&far.s, (interception){.op = OP_PUT_PACKAGES, .before = save_and_rekey_meanwhile});
    digest other = save_path(&far.s, "lab", "other");
    assert_thief_has_nothing();
    assert_restores(&far.s, "lab", &other, "other");
    assert_catalogs_agree(theft.team->w, &far);
}

static status save_new_data_meanwhile(void *context) {
    (void)context;
    write_random_file("other/file", 5, 200 * KIB);
    save_path(&theft.team->bob, "lab", "other");
    return OK;
}

TEST(new_data_does_not_put_off_the_end) {
    intercept(&theft.team->ann, (interception){.op = OP_END_WRAPPING, .before = save_new_data_meanwhile});
    assert_int_equal(rekey_data().packages, theft.stubs.chunks.n);
    assert_thief_has_nothing();
}

TEST(prune_and_compaction_free_wrapped_data) {
    digest half = save_small_files(&theft.team->ann, 50);
    rekey_data();
    forget_by_id(&theft.team->ann, "lab", &theft.small);
    forget_by_id(&theft.team->ann, "lab", &theft.large);
    assert_int_equal(compact_and_prune(&theft.team->ann).packages.retired, 1);
    assert_int_equal(shell("test -z \"$(find repo/wrapped -type f)\""), 0);
    assert_true(restores_small_files(&theft.team->bob, &half, 50));
    assert_int_equal(count_damaged(&theft.team->w->admin), 0);
}

TEST(a_prune_rewrites_wrapped_containers) {
    rekey_data();
    forget_by_id(&theft.team->ann, "lab", &theft.large);
    prune_all(&theft.team->ann);
    totals_reply totals;
    assert_ok(ask_totals(theft.team->w->admin.storage, &totals));
    assert_true(totals.container_bytes < 100 * KIB);
    assert_true(restores_small_files(&theft.team->bob, &theft.small, 100));
    assert_int_equal(count_damaged(&theft.team->w->admin), 0);
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, theft_set_up, theft_tear_down)
RUN_TESTS(CASE(saved_stubs_open_data_after_an_active_rekey_and_none_after_a_data_rekey),
          CASE(the_owners_old_derivation_key_does_not_lead_to_the_mask),
          CASE(what_was_forgotten_abandoned_or_set_aside_goes_too),
          CASE(another_vault_keeps_its_copy_and_cannot_use_the_wrapped_one),
          CASE(later_backups_use_the_wrapped_data_and_bring_no_shared_copy_back),
          CASE(a_repeat_replaces_the_layer), CASE(one_that_is_cut_short_at_any_step_goes_on_from_there),
          CASE(after_another_rekey_it_starts_anew),
          CASE(a_prune_that_takes_the_staged_containers_costs_only_time),
          CASE(a_restore_and_a_backup_that_are_under_way_go_on),
          CASE(a_machine_that_has_not_heard_of_it_leaves_no_shared_copy),
          CASE(new_data_does_not_put_off_the_end), CASE(prune_and_compaction_free_wrapped_data),
          CASE(a_prune_rewrites_wrapped_containers))
