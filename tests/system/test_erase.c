/* After an erase, a reader who has kept every key and stub opens no byte of the file from all that is stored.
 * Each case first shows that he can. */
#include "base/text.h"
#include "client/admin/upgrade.h"
#include "client/data_rekey.h"
#include "client/restic/import.h"
#include "client/transfer/copy.h"
#include "client/upkeep/prune.h"
#include "client/vault_deletion.h"
#include "support/check.h"
#include "support/keeping.h"
#include "support/restic.h"
#include "support/second_reader.h"
#include "support/stand_ins.h"
#include "support/theft.h"
#include "support/ward.h"

static void erase_and_verify(session *by, size_t rewritten, size_t snapshot_count) {
    assert_thief_opens_all();
    assert_ok(erase_patient(by, "lab"));
    assert_int_equal(ward.erased.snapshots, rewritten);
    assert_erased(snapshot_count);
}

/* In a repository of a real size, one patient's files are within the waste that every prune tolerates. */
static void prune_with_tolerance(session *by) {
    prune_to_limit_request request = {.max_unused = {.unit = UNUSED_BYTES, .amount = MIB}};
    assert_ok(prune_run_to_limit(by, &request, &(prune_to_limit_reply){0}));
}

static digest bundle_in(const digest *id) {
    extent small = extent_of_file(ward.ann, "lab", id, SMALL_SECRET);
    assert_true(small.chunk.bundle_size > small.size);
    return small.chunk.package;
}

TEST(files_of_every_size_go_from_snapshots_of_every_writer_and_epoch) {
    SCOPED(session) web = {0};
    SCOPED(rekey_report) report = {0};
    digest first = save_data(ward.bob), package = bundle_in(&first);
    extent neighbour = extent_of_file(ward.ann, "lab", &first, "data/many/000");
    assert_true(digest_equal(&neighbour.chunk.package, &package));
    assert_int_equal(extent_of_file(ward.ann, "lab", &first, "data/tiny/patient").kind, EXTENT_INLINE);
    assert_ok(vault_rekey(&ward.team->v, &(vault_change){.lazy = true}, &report));
    bundled_vault_add_host(ward.team, &web);
    save_data_with_extras(&web);
    write_marked_file(SMALL_SECRET, SMALL_MARK ", as it was later", SMALL_FILE_BYTES);
    save_data(ward.ann);
    erase_and_verify(ward.ann, 3, 3);

    /* Their caches still name the bundles. */
    delete_patient_files();
    save_data(ward.bob);
    save_data(&web);
    assert_erased(5);
}

TEST(a_rewrite_and_a_prune_are_not_enough) {
    save_data(ward.bob);
    assert_thief_opens_all();
    assert_ok(rewrite_patient(ward.ann, "lab", true));
    prune_with_tolerance(ward.ann);
    assert_others_restore("lab", 1);
    erase_and_verify(ward.ann, 0, 1);
}

TEST(a_snapshot_from_after_the_file_was_deleted_does_not_keep_it) {
    save_data(ward.bob);
    delete_patient_files();
    digest later = save_data(ward.bob);
    erase_and_verify(ward.ann, 1, 2);
    assert_int_equal(state_of_snapshot(ward.ann, &later), SNAPSHOT_LIVE);
}

static void forget_the_only_snapshot_with_the_files(void) {
    digest first = save_data(ward.bob);
    assert_thief_opens_all();
    delete_patient_files();
    save_data(ward.bob);
    forget_by_id(ward.ann, "lab", &first);
}

TEST(a_file_whose_snapshots_were_forgotten_goes) {
    forget_the_only_snapshot_with_the_files();
    erase_and_verify(ward.ann, 0, 1);
}

TEST(so_does_one_whose_snapshots_were_forgotten_and_pruned) {
    forget_the_only_snapshot_with_the_files();
    prune_with_tolerance(ward.ann);
    erase_and_verify(ward.ann, 0, 1);
}

TEST(an_admin_erases_from_a_snapshot_that_is_deleted_but_kept) {
    SCOPED(repository) stores = {0};
    SCOPED(keeping_server) anns = {0};
    SCOPED(keeping_server) admins = {0};
    assert_ok(repository_locate(ward.team->w->repo, &stores));
    assert_ok(repository_open(&stores));
    assert_ok(keeping_server_insert(&anns, &stores, ward.ann, DAYS(30)));
    assert_ok(keeping_server_insert(&admins, &stores, ward.admin, DAYS(30)));
    forget_the_only_snapshot_with_the_files();
    prune_all(ward.admin);
    erase_and_verify(ward.admin, 1, 2);

    SCOPED(history) deleted = {.scope = DELETED_SNAPSHOTS};
    assert_ok(history_load(ward.ann, "lab", may_read, &deleted));
    assert_int_equal(deleted.items.n, 1);
}

TEST(what_an_interrupted_backup_has_uploaded_goes) {
    intercept(ward.bob, (interception){.op = OP_COMMIT, .before = cut_short});
    assert_status(backup_path(ward.bob, "lab", "data", NULL), ERR_FAILED);
    erase_and_verify(ward.ann, 0, 0);
}

TEST(also_if_the_next_backup_has_taken_up_its_bundle) {
    intercept(ward.bob, (interception){.op = OP_COMMIT, .before = cut_short});
    assert_status(backup_path(ward.bob, "lab", "data", NULL), ERR_FAILED);
    delete_patient_files();
    save_data(ward.bob);
    erase_and_verify(ward.ann, 0, 1);
    assert_true(ward.erased.bundles > 0);
}

TEST(a_file_that_a_compaction_has_moved_goes) {
    digest wasteful = save_data_with_extras(ward.bob), kept = save_data(ward.bob), package = bundle_in(&kept);
    forget_by_id(ward.ann, "lab", &wasteful);
    compact_and_prune(ward.ann);
    assert_int_equal(state_of_package(&ward.team->v, &package), HAVE_RETIRED);
    erase_and_verify(ward.ann, 1, 1);
}

TEST(so_do_both_its_copies_after_a_compaction_that_was_cut_short) {
    digest wasteful = save_data_with_extras(ward.bob);
    save_data(ward.bob);
    forget_by_id(ward.ann, "lab", &wasteful);
    intercept(ward.ann, (interception){.op = OP_RETIRE_PACKAGES, .before = cut_short});
    assert_status(compact_vaults(ward.ann, &(compaction_report){0}), ERR_FAILED);
    intruder_search(&ward.thief);
    assert_int_equal(intruder_count_opened(&ward.thief, SMALL_MARK), 2);
    erase_and_verify(ward.ann, 1, 1);
}

TEST(a_healed_file_goes_with_its_rotten_copy) {
    digest wasteful = save_data_with_extras(ward.bob), kept = save_data(ward.bob), package = bundle_in(&kept);
    forget_by_id(ward.ann, "lab", &wasteful);
    assert_thief_opens_all();
    rot_piece(ward.team->w, NULL, &package);
    assert_int_equal(repair_and_count_damaged(ward.admin), 1);
    assert_int_equal(shell("find repo/damaged -type f | grep -q ."), 0);
    save_data(ward.bob);
    AUTO_FREE digests substitutions = substitutions_of(&ward.team->v, &package);
    assert_true(substitutions.n > 0);
    erase_and_verify(ward.ann, 2, 2);
}

TEST(wrapped_copies_go) {
    SCOPED(rekey_report) report = {0};
    save_data(ward.bob);
    assert_thief_opens_all();
    assert_ok(rekey_data_as(&ward.team->v, &report));
    assert_true(report.data.packages > 0);
    erase_and_verify(ward.ann, 1, 1);
}

TEST(stray_copies_of_containers_and_packs_go) {
    save_data(ward.bob);
    assert_int_equal(shell("cp -a repo earlier"), 0);
    erase_and_verify(ward.ann, 1, 1);
    assert_int_equal(shell("cp -an earlier/containers earlier/objects repo"), 0);
    erase_and_verify(ward.ann, 0, 1);
}

static int set_up_in_format_1(void **state) {
    world_use_format(FORMAT_1);
    int result = ward_set_up(state);
    world_use_format(FORMAT_NEWEST);
    return result;
}

/* The reader also holds the summary's counts against the tree. */
static void assert_second_reader_restores(const char *vault_name, const char *maker, const char *rewriter) {
    SCOPED(history) h = {0};
    assert_ok(history_load(ward.admin, vault_name, may_read, &h));
    page_login me = page_login_with_passphrase(WORLD_PASSPHRASE);
    page_vault v = page_open_vault(&me, vault_name);
    page_compare_with_stores(me.state);
    vec_each (item, &h.items) {
        page_snapshot found = page_restore(&me, &v, hex_id(&item->root.id).s, "read");
        assert_int_equal(shell("diff -r expected read$PWD/data && rm -rf read"), 0);
        assert_string_equal(found.first_maker, maker);
        assert_string_equal(found.rewriter, rewriter);
    }
    release_scratch();
}

TEST(a_snapshot_of_format_1_is_erased_from_after_the_upgrade) {
    save_data(ward.bob);
    assert_status(erase_patient(ward.ann, "lab"), ERR_USAGE);
    SCOPED(roster_change) change = world_roster_change(ward.team->w);
    assert_ok(repository_upgrade(&change, false, &(format_change){0}));
    save_data(ward.bob);
    erase_and_verify(ward.ann, 2, 2);
    assert_second_reader_restores("lab", "", "ann");
}

TEST(a_copy_keeps_the_file_until_it_is_erased_in_all_vaults) {
    SCOPED(transfer) copied = {0};
    save_data(ward.bob);
    copy_options options = {.vault_name = "lab", .to_vault_name = "bob"};
    assert_ok(copy_snapshots(ward.bob, ward.bob, &options, &copied));
    save_path(ward.ann, "ann", "data");
    assert_thief_opens_all();
    assert_ok(erase_patient(ward.ann, NULL));
    assert_thief_opens_all();

    assert_ok(erase_patient(ward.admin, NULL));
    assert_erased(1);
    assert_others_restore("ann", 1);
    assert_second_reader_restores("lab", "", "ann");
    assert_second_reader_restores("bob", "bob", "admin");
}

TEST(a_vault_that_has_ended_and_is_not_pruned_yet_does_not_keep_the_file) {
    SCOPED(vault) bobs = {0};
    int64_t kept_until;
    save_data(ward.bob);
    save_path(ward.bob, "bob", "data");
    assert_ok(vault_open(ward.bob, "bob", &bobs));
    assert_ok(vault_delete(&bobs, &kept_until));
    assert_thief_opens_all();
    assert_ok(erase_patient(ward.admin, NULL));
    assert_erased(1);
}

static void import_into_lab(void) {
    OWNED(restic_repository) repo = NULL;
    SCOPED(restic_choice) choice = {0};
    SCOPED(transfer) to = {0};
    assert_ok(restic_repository_open("restic-repo", &repo));
    assert_ok(restic_repository_unlock(repo, span_text("secret"), NULL));
    assert_ok(restic_choose_snapshots(repo, &(strings){0}, &(history_filter){0}, &choice));
    assert_ok(transfer_open(ward.ann, "lab", "import", false, &to));
    assert_ok(import_from_restic(repo, &choice, 2, &to));
}

TEST(an_imported_file_goes_and_the_next_import_does_not_bring_it_back) {
    restic_create();
    assert_int_equal(shell(RESTIC " backup -q $PWD/data"), 0);
    import_into_lab();
    erase_and_verify(ward.ann, 1, 1);
    import_into_lab();
    assert_erased(1);
}

RUN_TESTS(IN_WARD(files_of_every_size_go_from_snapshots_of_every_writer_and_epoch),
          IN_WARD(a_rewrite_and_a_prune_are_not_enough),
          IN_WARD(a_snapshot_from_after_the_file_was_deleted_does_not_keep_it),
          IN_WARD(a_file_whose_snapshots_were_forgotten_goes),
          IN_WARD(so_does_one_whose_snapshots_were_forgotten_and_pruned),
          IN_WARD(an_admin_erases_from_a_snapshot_that_is_deleted_but_kept),
          IN_WARD(what_an_interrupted_backup_has_uploaded_goes),
          IN_WARD(also_if_the_next_backup_has_taken_up_its_bundle),
          IN_WARD(a_file_that_a_compaction_has_moved_goes),
          IN_WARD(so_do_both_its_copies_after_a_compaction_that_was_cut_short),
          IN_WARD(a_healed_file_goes_with_its_rotten_copy), IN_WARD(wrapped_copies_go),
          IN_WARD(stray_copies_of_containers_and_packs_go),
          cmocka_unit_test_setup_teardown(a_snapshot_of_format_1_is_erased_from_after_the_upgrade,
                                          set_up_in_format_1, ward_tear_down),
          IN_WARD(a_copy_keeps_the_file_until_it_is_erased_in_all_vaults),
          IN_WARD(a_vault_that_has_ended_and_is_not_pruned_yet_does_not_keep_the_file),
          IN_WARD(an_imported_file_goes_and_the_next_import_does_not_bring_it_back))
