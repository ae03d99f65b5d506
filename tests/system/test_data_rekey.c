/* A data rekey leaves nothing that saved stubs open, and loses nothing, whatever else happens meanwhile. */
#include "client/admin/members.h"
#include "client/data_rekey.h"
#include "client/requests.h"
#include "client/upkeep/prune.h"
#include "server/recovery/recover.h"
#include "store/backend.h"
#include "support/bundled.h"
#include "support/check.h"
#include "support/machine.h"
#include "support/stolen_stubs.h"

/* What a test and its interceptions share. Bob has saved "data" and "large" to lab, and his laptop is stolen.
 */
static bundled_vault *b;
static digest small, large;
static stolen_stubs thief;

static digest save(session *by, const char *vault_name, const char *path) {
    backup_report report = {0};
    assert_ok(backup_path(by, vault_name, path, &report));
    return report.snapshot;
}

static int set_up(void **state) {
    (void)state;
    b = bundled_vault_new();
    small = save_small_files(&b->bob, 100);
    write_random_file("large/file", 1, 600 * KIB);
    large = save(&b->bob, "lab", "large");
    thief = stolen_stubs_take(b->w, "bob", "lab");
    return 0;
}

static int tear_down(void **state) {
    (void)state;
    stolen_stubs_free(&thief);
    bundled_vault_free(b);
    return 0;
}

static STATUS rekey_data_as(vault *v, rekey_report *report) {
    TRY(vault_refresh(v));
    return vault_rekey_with_data(v, &(vault_change){0}, report);
}

static STATUS try_data_rekey(void) {
    SCOPED(rekey_report) report = {0};
    return rekey_data_as(&b->v, &report);
}

static data_rekey_report rekey_data(void) {
    SCOPED(rekey_report) report = {0};
    assert_ok(rekey_data_as(&b->v, &report));
    return report.data;
}

static bool is_unfinished(void) {
    vault_info info;
    assert_ok(vault_get_info(&b->v, NULL, &info));
    return info.wrapping;
}

static void assert_restores(session *by, const char *vault_name, const digest *id, const char *path) {
    assert_int_equal(shell("rm -rf restored"), 0);
    assert_ok(restore_path(by, vault_name, id, path, "restored"));
    assert_int_equal(shell("diff -r %s restored", path), 0);
}

static void assert_whole(session *by) {
    assert_true(restores_small_files(by, &small, 100));
    assert_restores(by, "lab", &large, "large");
    assert_int_equal(count_damaged(by), 0);
}

static void assert_thief_has_nothing(void) {
    assert_int_equal(stolen_stubs_count_opened(&thief), 0);
    assert_int_equal(stolen_stubs_count_samples_left(&thief), 0);
    assert_false(is_unfinished());
}

static digest package_of_large(void) {
    return extent_of_file(&b->ann, "lab", &large, "large/file").chunk.package;
}

static void rot_wrapped_data(void) {
    assert_int_equal(shell("for c in repo/wrapped/*/*; do chmod u+w $c; "
                           "printf 0123456789 | dd of=$c bs=1 seek=300000 conv=notrunc status=none; done"),
                     0);
}

TEST(saved_stubs_open_data_after_an_active_rekey_and_none_after_a_data_rekey) {
    /* These are the stubs that the laptop's cache has. */
    SCOPED(raw_files) cached = raw_files_read("cache");
    vec_each (chunk, &thief.chunks) {
        bool is_cached = false;
        vec_each (file, &cached)
            is_cached |= file->n && memmem(file->p, file->n, &chunk->chunk.stub, sizeof chunk->chunk.stub);
        assert_true(is_cached);
    }
    SCOPED(rekey_report) report = {0};
    assert_ok(vault_rekey(&b->v, &(vault_change){.readers = "ann", .writers = "ann"}, &report));
    assert_true(thief.chunks.n > 2);
    assert_int_equal(stolen_stubs_count_opened(&thief), thief.chunks.n);
    assert_int_equal(stolen_stubs_count_samples_left(&thief), thief.samples.n);

    data_rekey_report done = rekey_data();
    assert_int_equal(done.packages, thief.chunks.n);
    assert_int_equal(done.bytes, done.plan.bytes);
    stolen_keys_gather(&thief.keys);
    assert_thief_has_nothing();
    assert_whole(&b->ann);

    /* With the new key, the same attempt opens them all. */
    stolen_keys_take(&thief.keys, "ann");
    assert_int_equal(stolen_stubs_count_opened(&thief), thief.chunks.n);
}

TEST(the_owners_old_derivation_key_does_not_lead_to_the_mask) {
    SCOPED(rekey_report) report = {0};
    assert_ok(vault_rekey(&b->v, &(vault_change){.lazy = true}, &report));
    stolen_keys_take(&thief.keys, "ann");
    assert_int_equal(thief.keys.derivations.n, 1);
    rekey_data();
    assert_thief_has_nothing();
}

TEST(what_was_forgotten_abandoned_or_set_aside_goes_too) {
    write_random_file("large/tiny", 2, 2 * KIB);
    write_random_file("large/kept", 3, 900 * KIB);
    digest with_tiny = save(&b->bob, "lab", "large");
    assert_int_equal(shell("rm large/tiny"), 0);
    large = save(&b->bob, "lab", "large");
    write_random_file("abandoned/file", 4, 100 * KIB);
    intercept(&b->bob, (interception){.op = OP_PUT_OBJECTS, .before = cut_short});
    assert_status(backup_path(&b->bob, "lab", "abandoned", NULL), ERR_FAILED);
    stolen_stubs_free(&thief);
    thief = stolen_stubs_take(b->w, "bob", "lab");
    forget_by_id(&b->ann, "lab", &with_tiny);
    /* A prune leaves the forgotten file, since it is too small to rewrite its container for. */
    assert_ok(prune_run(&b->ann, DEFAULT_ABANDON_SECONDS, &(prune_reply){0}));
    assert_int_equal(stolen_stubs_count_samples_left(&thief), thief.samples.n);
    assert_int_equal(
        shell("cd repo && mkdir damaged && cp -r containers damaged && for c in containers/*/*; do "
              "cp $c $c.tmp-12345678; head -c -100 $c >damaged/$c.cut; cp $c ${c%%????????}00000000; done"),
        0);
    rekey_data();
    assert_thief_has_nothing();
    assert_whole(&b->ann);
}

TEST(another_vault_keeps_its_copy_and_cannot_use_the_wrapped_one) {
    digest bobs = save(&b->bob, "bob", "large");
    assert_int_equal(shell("mkdir repo/damaged && cp -r repo/containers repo/damaged"), 0);
    SCOPED(vault) as_admin = {0};
    data_rekey_report exact = {.epoch = 2};
    assert_ok(vault_open(&b->w->admin, "lab", &as_admin));
    assert_ok(data_rekey_announce(&as_admin, &exact));
    assert_true(exact.plan.shared_bytes >= 600 * KIB && exact.plan.shared_bytes < exact.plan.bytes);

    /* The owner is not told what others hold. */
    data_rekey_report done = rekey_data();
    assert_int_equal(done.plan.shared_bytes, done.plan.bytes);
    assert_int_equal(stolen_stubs_count_opened(&thief), thief.chunks.n - 1);
    assert_int_equal(shell("test -n \"$(find repo/damaged -type f)\""), 0);
    assert_restores(&b->bob, "bob", &bobs, "large");

    /* Damage to either copy is that vault's alone. */
    digest package = package_of_large();
    rot_piece(b->w, NULL, &package);
    assert_int_equal(count_damaged(&b->w->admin), 1);
    assert_int_equal(state_of_package(&b->v, &package), HAVE_YES);
    assert_whole(&b->ann);

    forget_by_id(&b->bob, "bob", &bobs);
    prune_all(&b->w->admin);
    assert_false(is_package_stored(b->w, &package));
    assert_int_equal(shell("rm -rf cache"), 0);
    bobs = save(&b->bob, "bob", "large");
    assert_true(is_package_stored(b->w, &package));
    assert_restores(&b->bob, "bob", &bobs, "large");
}

TEST(later_backups_use_the_wrapped_data_and_bring_no_shared_copy_back) {
    rekey_data();
    backup_report report = {0};
    assert_ok(backup_path(&b->bob, "lab", "large", &report));
    assert_int_equal(report.bytes_uploaded, 0);
    /* Ann's cache has to verify bob's chunks first. */
    assert_ok(backup_path(&b->ann, "lab", "large", &report));
    assert_int_equal(report.bytes_uploaded, 0);

    SCOPED(session) web = {0};
    bundled_vault_add_host(b, &web);
    assert_ok(backup_path(&web, "lab", "large", &report));
    assert_true(report.bytes_uploaded >= 600 * KIB);
    assert_thief_has_nothing();
    forget_by_id(&b->ann, "lab", &large);
    prune_all(&b->ann);
    assert_restores(&b->ann, "lab", &report.snapshot, "large");
}

TEST(a_repeat_replaces_the_layer) {
    rekey_data();
    stolen_stubs_free(&thief);
    thief = stolen_stubs_take(b->w, "bob", "lab");
    assert_int_equal(stolen_stubs_count_opened(&thief), thief.chunks.n);
    assert_int_equal(shell("mkdir repo/damaged && cp -r repo/wrapped repo/damaged"), 0);
    data_rekey_report done = rekey_data();
    assert_false(done.is_resumed);
    assert_int_equal(done.plan.shared_bytes, 0);
    assert_thief_has_nothing();
    /* Later rekeys leave the data as it is, and readers unwind to its key. */
    SCOPED(rekey_report) report = {0};
    assert_ok(vault_rekey(&b->v, &(vault_change){0}, &report));
    assert_whole(&b->bob);
}

TEST(one_that_is_cut_short_at_any_step_goes_on_from_there) {
    static const opcode steps[] = {OP_RESEAL, OP_LIST_UNWRAPPED, OP_PUT_WRAPPED, OP_CONFIRM_WRAPPED,
                                   OP_END_WRAPPING};
    uint32_t epoch = vault_head(&b->v)->epoch + 1;
    for (size_t i = 0; i < COUNT(steps); i++) {
        intercept(&b->ann, (interception){.op = steps[i], .before = cut_short});
        assert_status(try_data_rekey(), ERR_FAILED);
        assert_true(is_unfinished());
        assert_whole(&b->bob);
    }
    data_rekey_report done = rekey_data();
    assert_true(done.is_resumed);
    assert_int_equal(done.packages, 0);
    assert_int_equal(vault_head(&b->v)->epoch, epoch);
    assert_thief_has_nothing();
}

TEST(after_another_rekey_it_starts_anew) {
    intercept(&b->ann, (interception){.op = OP_END_WRAPPING, .before = cut_short});
    assert_status(try_data_rekey(), ERR_FAILED);
    stolen_keys_gather(&thief.keys);
    SCOPED(rekey_report) report = {0};
    assert_ok(vault_rekey(&b->v, &(vault_change){.readers = "ann"}, &report));
    assert_true(is_unfinished());
    assert_false(rekey_data().is_resumed);
    assert_thief_has_nothing();
}

static status prune_meanwhile(void *context) {
    (void)context;
    prune_all(&b->w->admin);
    return OK;
}

TEST(a_prune_that_takes_the_staged_containers_costs_only_time) {
    intercept(&b->ann, (interception){.op = OP_CONFIRM_WRAPPED, .before = prune_meanwhile});
    rekey_data();
    assert_thief_has_nothing();
    assert_whole(&b->bob);
}

static status rekey_meanwhile(void *context) {
    (void)context;
    return try_data_rekey();
}

TEST(a_restore_and_a_backup_that_are_under_way_go_on) {
    intercept(&b->bob, (interception){.op = OP_GET_PACKAGES, .before = rekey_meanwhile});
    assert_restores(&b->bob, "lab", &large, "large");
    write_random_file("large/more", 2, 100 * KIB);
    intercept(&b->bob, (interception){.op = OP_COMMIT, .before = rekey_meanwhile});
    large = save(&b->bob, "lab", "large");
    assert_thief_has_nothing();
    assert_whole(&b->bob);
}

static status save_and_rekey_meanwhile(void *context) {
    (void)context;
    save(&b->ann, "lab", "other");
    stolen_stubs_free(&thief);
    thief = stolen_stubs_take(b->w, "bob", "lab");
    return try_data_rekey();
}

TEST(a_machine_that_has_not_heard_of_it_leaves_no_shared_copy) {
    SCOPED(machine) far = {0};
    write_random_file("other/file", 5, 200 * KIB);
    assert_ok(machine_open(b->w, "far", "bob", &far));
    intercept(&far.s, (interception){.op = OP_PUT_PACKAGES, .before = save_and_rekey_meanwhile});
    digest other = save(&far.s, "lab", "other");
    assert_thief_has_nothing();
    assert_restores(&far.s, "lab", &other, "other");
    assert_catalogs_agree(b->w, &far);
}

TEST(a_container_that_reads_back_wrong_is_not_used) {
    SCOPED(buf) wrong = {0};
    put_wrapped_reply_encode(
        &(put_wrapped_reply){.name = layout_new_wrapped(&b->v.id, 2), .container = span_text("other bytes")},
        &wrong);
    intercept(&b->ann, (interception){.op = OP_PUT_WRAPPED, .reply = &wrong});
    assert_status(try_data_rekey(), ERR_DAMAGED);
    assert_message("did not read back");
    assert_int_equal(stolen_stubs_count_opened(&thief), thief.chunks.n);
    assert_whole(&b->bob);
}

TEST(a_damaged_package_keeps_it_unfinished_until_a_repair_and_again_once_it_heals) {
    digest package = package_of_large();
    rot_piece(b->w, NULL, &package);
    assert_status(try_data_rekey(), ERR_DAMAGED);
    assert_message("1 package cannot be read");
    assert_true(is_unfinished());
    assert_int_equal(repair_and_count_damaged(&b->ann), 1);
    assert_true(rekey_data().is_resumed);
    assert_thief_has_nothing();

    save(&b->bob, "lab", "large");
    assert_int_equal(stolen_stubs_count_opened(&thief), 1);
    assert_true(is_unfinished());
    assert_int_equal(rekey_data().packages, 1);
    assert_thief_has_nothing();
    assert_whole(&b->ann);
}

static void lose_large(void) {
    digest package = package_of_large();
    rot_piece(b->w, NULL, &package);
    assert_int_equal(repair_and_count_damaged(&b->ann), 1);
}

static status heal_meanwhile(void *context) {
    (void)context;
    save(&b->bob, "lab", "large");
    return OK;
}

TEST(a_lost_package_that_heals_just_before_the_end_is_wrapped_too) {
    lose_large();
    intercept(&b->ann, (interception){.op = OP_END_WRAPPING, .before = heal_meanwhile});
    assert_int_equal(rekey_data().packages, thief.chunks.n);
    assert_thief_has_nothing();
    assert_whole(&b->ann);
}

static status save_new_data_meanwhile(void *context) {
    (void)context;
    write_random_file("other/file", 5, 200 * KIB);
    save(&b->bob, "lab", "other");
    return OK;
}

TEST(new_data_does_not_put_off_the_end) {
    intercept(&b->ann, (interception){.op = OP_END_WRAPPING, .before = save_new_data_meanwhile});
    assert_int_equal(rekey_data().packages, thief.chunks.n);
    assert_thief_has_nothing();
}

TEST(a_lost_package_that_another_vault_heals_makes_it_unfinished_again) {
    lose_large();
    rekey_data();
    digest bobs = save(&b->bob, "bob", "large");
    forget_by_id(&b->bob, "bob", &bobs);
    prune_all(&b->w->admin);
    assert_int_equal(stolen_stubs_count_opened(&thief), 1);
    assert_true(is_unfinished());
    assert_int_equal(rekey_data().packages, 1);
    assert_thief_has_nothing();
}

TEST(damage_to_a_wrapped_copy_is_found_and_healed) {
    rekey_data();
    for (int repairs = 0; repairs < 2; repairs++) {
        rot_wrapped_data();
        assert_true(count_damaged(&b->w->admin) > 0);
        if (repairs)
            assert_true(repair_and_count_damaged(&b->ann) > 0);
        save(&b->bob, "lab", "large");
        assert_restores(&b->ann, "lab", &large, "large");
        assert_true(is_unfinished());
        assert_int_equal(repair_and_count_damaged(&b->ann), 0);
        rekey_data();
        assert_int_equal(stolen_stubs_count_opened(&thief), 0);
        assert_whole(&b->ann);
        rekey_data();
    }
}

TEST(a_false_report_of_damage_does_not_unwrap_a_package) {
    rekey_data();
    digest package = package_of_large();
    assert_ok(ask_report_bad(b->bob.storage,
                             &(report_bad_request){.vault = b->v.id, .ids = {.at = &package, .n = 1}}));
    assert_int_equal(state_of_package(&b->v, &package), HAVE_LOST);
    save(&b->bob, "lab", "large");
    assert_int_equal(state_of_package(&b->v, &package), HAVE_YES);
    assert_thief_has_nothing();
}

TEST(prune_and_compaction_free_wrapped_data) {
    digest half = save_small_files(&b->ann, 50);
    rekey_data();
    forget_by_id(&b->ann, "lab", &small);
    forget_by_id(&b->ann, "lab", &large);
    assert_int_equal(compact_and_prune(&b->ann).packages.retired, 1);
    assert_int_equal(shell("test -z \"$(find repo/wrapped -type f)\""), 0);
    assert_true(restores_small_files(&b->bob, &half, 50));
    assert_int_equal(count_damaged(&b->w->admin), 0);
}

TEST(a_prune_rewrites_wrapped_containers) {
    rekey_data();
    forget_by_id(&b->ann, "lab", &large);
    prune_all(&b->ann);
    totals_reply totals;
    assert_ok(ask_totals(b->w->admin.storage, &totals));
    assert_true(totals.container_bytes < 100 * KIB);
    assert_true(restores_small_files(&b->bob, &small, 100));
    assert_int_equal(count_damaged(&b->w->admin), 0);
}

static void recover(void) {
    recovery report;
    assert_ok(repository_recover(&b->w->stores, NULL, NULL, &report));
    assert_int_equal(report.lost, 0);
}

TEST(recovery_finds_wrapped_data_with_the_journal_and_without) {
    rekey_data();
    assert_int_equal(shell("rm repo/journal/*/0000000002 repo/spare/journal/*/0000000002"), 0);
    recover();
    assert_whole(&b->bob);
    assert_int_equal(stolen_stubs_count_opened(&thief), 0);

    /* Only the journal says that it had ended. */
    assert_int_equal(shell("rm -r repo/journal repo/spare/journal repo/starts repo/spare/starts"), 0);
    recover();
    assert_whole(&b->bob);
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
    assert_ok(machine_open(b->w, "far", "ann", &far));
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
    prune_all(&b->ann);
    assert_whole(&b->bob);
}

static size_t revoke_bob(bool data) {
    SCOPED(roster_change) change = world_roster_change(b->w);
    SCOPED(vault_outcomes) outcomes = {0};
    assert_ok(member_revoke(&change, "bob", &(strings){0}, (rekey_options){.data = data}, &outcomes));
    size_t wrapped = 0;
    vec_each (outcome, &outcomes)
        wrapped += outcome->rekey.data.epoch != 0;
    return wrapped;
}

TEST(a_revocation_wraps_each_vault_that_the_member_had_once_and_no_other) {
    save(&b->bob, "bob", "large");
    write_random_file("private/file", 6, 50 * KIB);
    digest private = save(&b->ann, "ann", "private");
    assert_int_equal(revoke_bob(false), 0);
    assert_int_equal(stolen_stubs_count_opened(&thief), thief.chunks.n);

    assert_int_equal(revoke_bob(true), 2);
    stolen_keys_gather(&thief.keys);
    assert_thief_has_nothing();
    digest untouched = extent_of_file(&b->ann, "ann", &private, "private/file").chunk.package;
    assert_true(is_package_stored(b->w, &untouched));
    assert_int_equal(revoke_bob(true), 0);
    assert_whole(&b->ann);
}

TEST(taking_an_attribute_wraps_a_vault_that_it_only_wrote_to) {
    SCOPED(strings) uploaders = {0};
    strings_add(&uploaders, "job:upload");
    SCOPED(roster_change) grant = world_roster_change(b->w);
    assert_ok(member_grant(&grant, "bob", &uploaders));
    SCOPED(rekey_report) report = {0};
    assert_ok(vault_refresh(&b->v));
    assert_ok(vault_rekey(&b->v, &(vault_change){.readers = "ann", .writers = "job:upload"}, &report));
    rekey_data();
    /* Bob's cache gets stubs of data that is not wrapped, in an epoch that he cannot read. */
    write_random_file("other/file", 5, 200 * KIB);
    assert_ok(session_refresh(&b->bob));
    digest other = save(&b->bob, "lab", "other");
    digest package = extent_of_file(&b->ann, "lab", &other, "other/file").chunk.package;

    for (size_t run = 0; run < 2; run++) {
        SCOPED(roster_change) change = world_roster_change(b->w);
        SCOPED(vault_outcomes) outcomes = {0};
        assert_ok(member_revoke(&change, "bob", &uploaders, (rekey_options){.data = true}, &outcomes));
        assert_false(is_package_stored(b->w, &package));
        assert_int_equal(outcomes.n, run == 0);
    }
}

TEST(a_thief_who_is_the_owner_cannot_end_the_next_data_rekey_in_advance) {
    SCOPED(vault) own = {0};
    assert_ok(vault_create(&b->bob, "bob", &(vault_change){0}, &own));
    assert_ok(ask_begin_wrapping(b->bob.storage, &(wrapping_request){.vault = own.id, .epoch = 2}));
    end_wrapping_request end = {.vault = own.id, .epoch = 2, .is_complete = true};
    status ended = ask_end_wrapping(b->bob.storage, &end);
    save(&b->bob, "bob", "large");
    revoke_bob(true);
    assert_int_equal(stolen_stubs_count_opened(&thief), 0);
    assert_status(ended, ERR_STALE);
}

/* Bob's data rekey is cut short before its record. He then gives the vault to ann, and keeps no right. */
static void hand_over_with_the_mark(vault *as_ann) {
    SCOPED(vault) own = {0};
    SCOPED(rekey_report) report = {0};
    write_random_file("other/file", 5, 200 * KIB);
    save(&b->bob, "bob", "other");
    assert_ok(vault_open(&b->bob, "bob", &own));
    assert_ok(data_rekey_begin(&own, &(data_rekey_report){.epoch = 2}));
    assert_ok(vault_rekey(&own, &(vault_change){.owner = "ann", .lazy = true}, &report));
    assert_ok(vault_open(&b->ann, "bob", as_ann));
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
    digest bobs = save(&b->bob, "bob", "bobs");
    digest foreign = extent_of_file(&b->bob, "bob", &bobs, "bobs/file").chunk.package;
    SCOPED(vault) of_bob = {0};
    SCOPED(get_packages_reply) real = {0};
    assert_ok(vault_open(&b->bob, "bob", &of_bob));
    assert_ok(ask_get_packages(
        b->bob.storage, &(get_packages_request){.vault = of_bob.id, .ids = {.at = &foreign, .n = 1}}, &real));

    service *storage = b->ann.storage;
    SCOPED(put_wrapped_request) put = {
        .vault = b->v.id, .epoch = 1, .ids = {.at = &foreign, .n = 1}, .bulk = real.pieces.at[0]};
    SCOPED(put_wrapped_reply) staged = {0};
    vec_add(&put.packages, put.bulk);
    assert_status(ask_put_wrapped(storage, &put, &staged), ERR_STALE);
    assert_ok(ask_begin_wrapping(storage, &(wrapping_request){.vault = b->v.id, .epoch = 1}));
    assert_ok(ask_put_wrapped(storage, &put, &staged));

    confirm_wrapped_request confirm = {
        .vault = b->v.id, .count = 1, .containers = {{.name = staged.name, .size = staged.container.n}}};
    confirm_wrapped_reply outcome;
    assert_ok(ask_confirm_wrapped(storage, &confirm, &outcome));
    assert_int_equal(outcome.gone, 1);
    assert_int_equal(state_of_package(&b->v, &foreign), HAVE_NO);
    confirm.containers[0].name = layout_new_wrapped(&of_bob.id, 1);
    assert_status(ask_confirm_wrapped(storage, &confirm, &outcome), ERR_USAGE);
    assert_restores(&b->bob, "bob", &bobs, "bobs");
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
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
          CASE(a_container_that_reads_back_wrong_is_not_used),
          CASE(a_damaged_package_keeps_it_unfinished_until_a_repair_and_again_once_it_heals),
          CASE(a_lost_package_that_heals_just_before_the_end_is_wrapped_too),
          CASE(new_data_does_not_put_off_the_end),
          CASE(a_lost_package_that_another_vault_heals_makes_it_unfinished_again),
          CASE(damage_to_a_wrapped_copy_is_found_and_healed),
          CASE(a_false_report_of_damage_does_not_unwrap_a_package),
          CASE(prune_and_compaction_free_wrapped_data), CASE(a_prune_rewrites_wrapped_containers),
          CASE(recovery_finds_wrapped_data_with_the_journal_and_without),
          CASE(recovery_without_the_journal_takes_no_container_that_read_back_wrong),
          CASE(a_revocation_wraps_each_vault_that_the_member_had_once_and_no_other),
          CASE(taking_an_attribute_wraps_a_vault_that_it_only_wrote_to),
          CASE(a_thief_who_is_the_owner_cannot_end_the_next_data_rekey_in_advance),
          CASE(it_does_not_go_on_under_a_key_that_a_former_owner_made),
          CASE(a_revocation_does_not_count_on_a_key_that_the_member_made),
          CASE(an_owner_cannot_enter_another_vaults_container_or_package))
