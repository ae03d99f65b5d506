/* Which vaults a revocation wraps, and what a hostile owner can do about a data rekey. */
#include "client/admin/members.h"
#include "client/requests.h"
#include "support/check.h"
#include "support/theft.h"

static size_t revoke_bob(bool data) {
    SCOPED(roster_change) change = world_roster_change(theft.team->w);
    SCOPED(vault_outcomes) outcomes = {0};
    assert_ok(member_revoke(&change, "bob", &(strings){0}, (rekey_options){.data = data}, &outcomes));
    size_t wrapped = 0;
    vec_each (outcome, &outcomes)
        wrapped += outcome->rekey.data.epoch != 0;
    return wrapped;
}

TEST(a_revocation_wraps_each_vault_that_the_member_had_once_and_no_other) {
    save_path(&theft.team->bob, "bob", "large");
    write_random_file("private/file", 6, 50 * KIB);
    digest private = save_path(&theft.team->ann, "ann", "private");
    assert_int_equal(revoke_bob(false), 0);
    assert_int_equal(stolen_stubs_count_opened(&theft.stubs), theft.stubs.chunks.n);

    assert_int_equal(revoke_bob(true), 2);
    stolen_keys_gather(&theft.stubs.keys);
    assert_thief_has_nothing();
    digest untouched = extent_of_file(&theft.team->ann, "ann", &private, "private/file").chunk.package;
    assert_true(is_package_stored(theft.team->w, &untouched));
    assert_int_equal(revoke_bob(true), 0);
    assert_whole(&theft.team->ann);
}

TEST(taking_an_attribute_wraps_a_vault_that_it_only_wrote_to) {
    SCOPED(strings) uploaders = {0};
    strings_add(&uploaders, "job:upload");
    SCOPED(roster_change) grant = world_roster_change(theft.team->w);
    assert_ok(member_grant(&grant, "bob", &uploaders));
    SCOPED(rekey_report) report = {0};
    assert_ok(vault_refresh(&theft.team->v));
    assert_ok(
        vault_rekey(&theft.team->v, &(vault_change){.readers = "ann", .writers = "job:upload"}, &report));
    rekey_data();
    /* Bob's cache gets stubs of data that is not wrapped, in an epoch that he cannot read. */
    write_random_file("other/file", 5, 200 * KIB);
    assert_ok(session_refresh(&theft.team->bob));
    digest other = save_path(&theft.team->bob, "lab", "other");
    digest package = extent_of_file(&theft.team->ann, "lab", &other, "other/file").chunk.package;

    for (size_t run = 0; run < 2; run++) {
        SCOPED(roster_change) change = world_roster_change(theft.team->w);
        SCOPED(vault_outcomes) outcomes = {0};
        assert_ok(member_revoke(&change, "bob", &uploaders, (rekey_options){.data = true}, &outcomes));
        assert_false(is_package_stored(theft.team->w, &package));
        assert_int_equal(outcomes.n, run == 0);
    }
}

TEST(a_thief_who_is_the_owner_cannot_end_the_next_data_rekey_in_advance) {
    SCOPED(vault) own = {0};
    assert_ok(vault_create(&theft.team->bob, "bob", &(vault_change){0}, &own));
    assert_ok(ask_begin_wrapping(theft.team->bob.storage, &(wrapping_request){.vault = own.id, .epoch = 2}));
    end_wrapping_request end = {.vault = own.id, .epoch = 2, .is_complete = true};
    status ended = ask_end_wrapping(theft.team->bob.storage, &end);
    save_path(&theft.team->bob, "bob", "large");
    revoke_bob(true);
    assert_int_equal(stolen_stubs_count_opened(&theft.stubs), 0);
    assert_status(ended, ERR_STALE);
}

/* Bob's data rekey is cut short before its record. He then gives the vault to ann, and keeps no right. */
static void hand_over_with_the_mark(vault *as_ann) {
    SCOPED(vault) own = {0};
    SCOPED(rekey_report) report = {0};
    write_random_file("other/file", 5, 200 * KIB);
    save_path(&theft.team->bob, "bob", "other");
    assert_ok(vault_open(&theft.team->bob, "bob", &own));
    assert_ok(data_rekey_begin(&own, &(data_rekey_report){.epoch = 2}));
    assert_ok(vault_rekey(&own, &(vault_change){.owner = "ann", .lazy = true}, &report));
    assert_ok(vault_open(&theft.team->ann, "bob", as_ann));
}

TEST(it_does_not_go_on_under_a_key_that_a_former_owner_made) {
    SCOPED(vault) given = {0};
    SCOPED(rekey_report) report = {0};
    hand_over_with_the_mark(&given);
    assert_ok(rekey_data_as(&given, &report));
    assert_false(report.data.is_resumed);
    assert_int_equal(report.data.epoch, 3);
}

TEST(a_revocation_does_not_count_on_a_key_that_the_member_made) {
    SCOPED(vault) given = {0};
    hand_over_with_the_mark(&given);
    assert_ok(data_rekey_finish(&given, &(data_rekey_report){.epoch = 2}));
    assert_int_equal(revoke_bob(true), 2);
    vault_info info;
    assert_ok(vault_get_info(&given, NULL, &info));
    assert_int_equal(info.wrap_epoch, 3);
}

TEST(an_owner_cannot_enter_another_vaults_container_or_package) {
    write_random_file("bobs/file", 7, 10 * KIB);
    digest bobs = save_path(&theft.team->bob, "bob", "bobs");
    digest foreign = extent_of_file(&theft.team->bob, "bob", &bobs, "bobs/file").chunk.package;
    SCOPED(vault) of_bob = {0};
    SCOPED(get_packages_reply) real = {0};
    assert_ok(vault_open(&theft.team->bob, "bob", &of_bob));
    assert_ok(ask_get_packages(theft.team->bob.storage,
                               &(get_packages_request){.vault = of_bob.id, .ids = {.at = &foreign, .n = 1}},
                               &real));

    service *storage = theft.team->ann.storage;
    SCOPED(put_wrapped_request) put = {
        .vault = theft.team->v.id, .epoch = 1, .ids = {.at = &foreign, .n = 1}, .bulk = real.pieces.at[0]};
    SCOPED(put_wrapped_reply) staged = {0};
    vec_add(&put.packages, put.bulk);
    assert_status(ask_put_wrapped(storage, &put, &staged), ERR_STALE);
    assert_ok(ask_begin_wrapping(storage, &(wrapping_request){.vault = theft.team->v.id, .epoch = 1}));
    assert_ok(ask_put_wrapped(storage, &put, &staged));

    confirm_wrapped_request confirm = {.vault = theft.team->v.id,
                                       .count = 1,
                                       .containers = {{.name = staged.name, .size = staged.container.n}}};
    confirm_wrapped_reply outcome;
    assert_ok(ask_confirm_wrapped(storage, &confirm, &outcome));
    assert_int_equal(outcome.gone, 1);
    assert_int_equal(state_of_package(&theft.team->v, &foreign), HAVE_NO);
    confirm.containers[0].name = layout_new_wrapped(&of_bob.id, 1);
    assert_status(ask_confirm_wrapped(storage, &confirm, &outcome), ERR_USAGE);
    assert_restores(&theft.team->bob, "bob", &bobs, "bobs");
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, theft_set_up, theft_tear_down)
RUN_TESTS(CASE(a_revocation_wraps_each_vault_that_the_member_had_once_and_no_other),
          CASE(taking_an_attribute_wraps_a_vault_that_it_only_wrote_to),
          CASE(a_thief_who_is_the_owner_cannot_end_the_next_data_rekey_in_advance),
          CASE(it_does_not_go_on_under_a_key_that_a_former_owner_made),
          CASE(a_revocation_does_not_count_on_a_key_that_the_member_made),
          CASE(an_owner_cannot_enter_another_vaults_container_or_package))
