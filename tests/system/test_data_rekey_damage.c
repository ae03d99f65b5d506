/* A data rekey that meets damage, and wrapped data that is damaged, healed and recovered. */
#include "client/requests.h"
#include "server/recovery/recover.h"
#include "store/backend.h"
#include "support/check.h"
#include "support/machine.h"
#include "support/theft.h"

static void rot_wrapped_data(void) {
    assert_int_equal(shell("for c in repo/wrapped/*/*; do chmod u+w $c; "
                           "printf 0123456789 | dd of=$c bs=1 seek=300000 conv=notrunc status=none; done"),
                     0);
}

TEST(a_container_that_reads_back_wrong_is_not_used) {
    SCOPED(buf) wrong = {0};
    put_wrapped_reply_encode(&(put_wrapped_reply){.name = layout_new_wrapped(&theft.team->v.id, 2),
                                                  .container = span_text("other bytes")},
                             &wrong);
    intercept(&theft.team->ann, (interception){.op = OP_PUT_WRAPPED, .reply = &wrong});
    assert_status(try_data_rekey(), ERR_DAMAGED);
    assert_message("did not read back");
    assert_int_equal(stolen_stubs_count_opened(&theft.stubs), theft.stubs.chunks.n);
    assert_whole(&theft.team->bob);
}

TEST(a_damaged_package_keeps_it_unfinished_until_a_repair_and_again_once_it_heals) {
    digest package = package_of_large();
    rot_piece(theft.team->w, NULL, &package);
    assert_status(try_data_rekey(), ERR_DAMAGED);
    assert_message("1 package cannot be read");
    assert_true(is_unfinished());
    assert_int_equal(repair_and_count_damaged(&theft.team->ann), 1);
    assert_true(rekey_data().is_resumed);
    assert_thief_has_nothing();

    save_path(&theft.team->bob, "lab", "large");
    assert_int_equal(stolen_stubs_count_opened(&theft.stubs), 1);
    assert_true(is_unfinished());
    assert_int_equal(rekey_data().packages, 1);
    assert_thief_has_nothing();
    assert_whole(&theft.team->ann);
}

static void lose_large(void) {
    digest package = package_of_large();
    rot_piece(theft.team->w, NULL, &package);
    assert_int_equal(repair_and_count_damaged(&theft.team->ann), 1);
}

static status heal_meanwhile(void *context) {
    (void)context;
    save_path(&theft.team->bob, "lab", "large");
    return OK;
}

TEST(a_lost_package_that_heals_just_before_the_end_is_wrapped_too) {
    lose_large();
    intercept(&theft.team->ann, (interception){.op = OP_END_WRAPPING, .before = heal_meanwhile});
    assert_int_equal(rekey_data().packages, theft.stubs.chunks.n);
    assert_thief_has_nothing();
    assert_whole(&theft.team->ann);
}

TEST(a_lost_package_that_another_vault_heals_makes_it_unfinished_again) {
    lose_large();
    rekey_data();
    digest bobs = save_path(&theft.team->bob, "bob", "large");
    forget_by_id(&theft.team->bob, "bob", &bobs);
    prune_all(&theft.team->w->admin);
    assert_int_equal(stolen_stubs_count_opened(&theft.stubs), 1);
    assert_true(is_unfinished());
    assert_int_equal(rekey_data().packages, 1);
    assert_thief_has_nothing();
}

TEST(damage_to_a_wrapped_copy_is_found_and_healed) {
    rekey_data();
    for (int repairs = 0; repairs < 2; repairs++) {
        rot_wrapped_data();
        assert_true(count_damaged(&theft.team->w->admin) > 0);
        if (repairs)
            assert_true(repair_and_count_damaged(&theft.team->ann) > 0);
        save_path(&theft.team->bob, "lab", "large");
        assert_restores(&theft.team->ann, "lab", &theft.large, "large");
        assert_true(is_unfinished());
        assert_int_equal(repair_and_count_damaged(&theft.team->ann), 0);
        rekey_data();
        assert_int_equal(stolen_stubs_count_opened(&theft.stubs), 0);
        assert_whole(&theft.team->ann);
        rekey_data();
    }
}

TEST(a_false_report_of_damage_does_not_unwrap_a_package) {
    rekey_data();
    digest package = package_of_large();
    assert_ok(
        ask_report_bad(theft.team->bob.storage,
                       &(report_bad_request){.vault = theft.team->v.id, .ids = {.at = &package, .n = 1}}));
    assert_int_equal(state_of_package(&theft.team->v, &package), HAVE_LOST);
    save_path(&theft.team->bob, "lab", "large");
    assert_int_equal(state_of_package(&theft.team->v, &package), HAVE_YES);
    assert_thief_has_nothing();
}

static void recover(void) {
    recovery report;
    assert_ok(repository_recover(&theft.team->w->stores, NULL, NULL, &report));
    assert_int_equal(report.lost, 0);
}

TEST(recovery_finds_wrapped_data_with_the_journal_and_without) {
    rekey_data();
    assert_int_equal(shell("rm repo/journal/*/0000000002 repo/spare/journal/*/0000000002"), 0);
    recover();
    assert_whole(&theft.team->bob);
    assert_int_equal(stolen_stubs_count_opened(&theft.stubs), 0);

    /* Only the journal says that it had ended. */
    assert_int_equal(shell("rm -r repo/journal repo/spare/journal repo/starts repo/spare/starts"), 0);
    recover();
    assert_whole(&theft.team->bob);
    assert_true(is_unfinished());
    assert_int_equal(rekey_data().packages, 0);
    assert_thief_has_nothing();
}

static const store_methods *real_methods;

static status put_and_rot(store *s, const store_upload *upload) {
    TRY(real_methods->put(s, upload));
    if (layout_is_under(upload->name, BLOB_WRAPPED))
        rot_wrapped_data();
    return OK;
}

TEST(recovery_without_the_journal_takes_no_container_that_read_back_wrong) {
    SCOPED(machine) far = {0};
    SCOPED(vault) lab = {0};
    SCOPED(rekey_report) report = {0};
    assert_ok(machine_open(theft.team->w, "far", "ann", &far));
    assert_ok(vault_open(&far.s, "lab", &lab));
    real_methods = far.repo.data->methods;
    store_methods rotting = *real_methods;
    rotting.put = put_and_rot;
    far.repo.data->methods = &rotting;
    status result = rekey_data_as(&lab, &report);
    far.repo.data->methods = real_methods;
    assert_status(result, ERR_DAMAGED);
    assert_message("did not read back");

    assert_int_equal(shell("rm -r repo/journal repo/spare/journal repo/starts repo/spare/starts"), 0);
    recover();
    prune_all(&theft.team->ann);
    assert_whole(&theft.team->bob);
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, theft_set_up, theft_tear_down)
RUN_TESTS(CASE(a_container_that_reads_back_wrong_is_not_used),
          CASE(a_damaged_package_keeps_it_unfinished_until_a_repair_and_again_once_it_heals),
          CASE(a_lost_package_that_heals_just_before_the_end_is_wrapped_too),
          CASE(a_lost_package_that_another_vault_heals_makes_it_unfinished_again),
          CASE(damage_to_a_wrapped_copy_is_found_and_healed),
          CASE(a_false_report_of_damage_does_not_unwrap_a_package),
          CASE(recovery_finds_wrapped_data_with_the_journal_and_without),
          CASE(recovery_without_the_journal_takes_no_container_that_read_back_wrong))
