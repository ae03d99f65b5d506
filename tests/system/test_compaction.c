/* Compacting frees the dead parts of bundles and changes no snapshot, whatever else happens meanwhile. */
#include "client/requests.h"
#include "client/upkeep/retag.h"
#include "server/recovery/recover.h"
#include "support/bundled.h"
#include "support/check.h"
#include "support/machine.h"

/* What a test and its interceptions share. At first the snapshot `half` uses half of `bundle`. */
static bundled_vault *b;
static digest half, bundle, made_meanwhile;

static int set_up(void **state) {
    (void)state;
    b = bundled_vault_new();
    half = leave_half_a_bundle_dead(b);
    bundle = extent_of_file(&b->ann, "lab", &half, "data/000").chunk.package;
    return 0;
}

static int tear_down(void **state) {
    (void)state;
    bundled_vault_free(b);
    return 0;
}

static uint64_t used_bytes(void) {
    SCOPED(stats_reply) reply = {0};
    assert_ok(ask_stats(b->ann.storage, &(stats_request){.vault = b->v.id}, &reply));
    return reply.used;
}

/* What the vault pays for is just what its snapshots reach. */
static void assert_used_bytes_are_right(void) {
    SCOPED(stats_reply) reply = {0};
    uint64_t reached = 0;
    assert_ok(ask_stats(b->ann.storage, &(stats_request){.vault = b->v.id}, &reply));
    vec_each (added, &reply.snapshots)
        reached += added->data_bytes + added->metadata_bytes;
    assert_int_equal(reply.used, reached);
}

static size_t count_substitutions(void) {
    AUTO_FREE digests ids = substitutions_of(&b->v, NULL);
    return ids.n;
}

static void assert_compacted(void) {
    assert_int_equal(state_of_package(&b->v, &bundle), HAVE_RETIRED);
    assert_false(is_package_stored(b->w, &bundle));
    assert_true(restores_small_files(&b->bob, &half, 50));
    assert_int_equal(count_damaged(&b->ann), 0);
}

TEST(dead_bytes_are_freed_and_all_else_stays) {
    prune_all(&b->ann);
    uint64_t before = used_bytes();
    assert_int_equal(compact_and_prune(&b->ann).packages.retired, 1);
    assert_compacted();
    assert_true(used_bytes() < before);
    assert_used_bytes_are_right();
    assert_int_equal(compact_and_prune(&b->ann).packages.stored_bytes, 0);

    backup_report report = {0};
    assert_ok(backup_path(&b->ann, "lab", "data", &report));
    assert_int_equal(report.bytes_uploaded, 0);
    digest all = save_small_files(&b->ann, 100);
    assert_true(restores_small_files(&b->ann, &all, 100));

    forget_by_id(&b->ann, "lab", &half);
    prune_all(&b->ann);
    assert_int_equal(count_substitutions(), 0);
    assert_int_equal(state_of_package(&b->v, &bundle), HAVE_NO);
    assert_used_bytes_are_right();
    assert_true(restores_small_files(&b->ann, &report.snapshot, 50));
}

TEST(the_way_to_a_chunk_stays_one_step_long) {
    static const size_t counts[] = {35, 24, 16, 11, 7, 4, 2};
    digest ids[COUNT(counts)];
    for (size_t i = 0; i < COUNT(counts); i++)
        ids[i] = save_small_files(&b->ann, counts[i]);
    for (size_t i = 0; i < COUNT(counts); i++) {
        forget_by_id(&b->ann, "lab", i ? &ids[i - 1] : &half);
        assert_true(compact_and_prune(&b->ann).packages.retired > 0);
        assert_int_equal(count_substitutions(), 1);
        assert_used_bytes_are_right();
    }
    assert_true(restores_small_files(&b->bob, &ids[COUNT(counts) - 1], 2));
}

TEST(a_retired_bundle_is_gone_for_its_vault_alone) {
    backup_report bobs = {0};
    set_small_files("data", 1, 100);
    assert_ok(backup_path(&b->bob, "bob", "data", &bobs));
    extent shared = extent_of_file(&b->bob, "bob", &bobs.snapshot, "data/000");
    assert_true(digest_equal(&shared.chunk.package, &bundle));
    compact_and_prune(&b->ann);
    assert_false(can_fetch_package(&b->v, &bundle));
    assert_true(restores_small_files(&b->ann, &half, 50));
    assert_ok(restore_path(&b->bob, "bob", NULL, "data", "bobs"));

    rot_piece(b->w, NULL, &bundle);
    assert_int_equal(count_damaged(&b->ann), 0);
    assert_int_equal(count_damaged(&b->w->admin), 1);
    forget_by_id(&b->bob, "bob", &bobs.snapshot);
    prune_all(&b->bob);
    assert_compacted();
}

TEST(uploading_a_retired_bundle_brings_it_back) {
    SCOPED(session) web = {0};
    compact_and_prune(&b->ann);
    bundled_vault_add_host(b, &web);
    digest all = save_small_files(&web, 100);
    assert_int_equal(state_of_package(&b->v, &bundle), HAVE_YES);
    prune_all(&b->ann);
    assert_true(restores_small_files(&b->ann, &all, 100));

    forget_by_id(&b->ann, "lab", &all);
    compact_and_prune(&b->ann);
    assert_compacted();
    assert_used_bytes_are_right();
}

TEST(the_files_of_two_signers_get_no_common_bundle) {
    backup_report all = {0}, some = {0};
    set_small_files("other", 2, 40);
    assert_ok(backup_path(&b->bob, "lab", "other", &all));
    set_small_files("other", 2, 10);
    assert_ok(backup_path(&b->bob, "lab", "other", &some));
    forget_by_id(&b->ann, "lab", &all.snapshot);
    assert_int_equal(compact_and_prune(&b->ann).packages.retired, 2);

    /* The next backups name the new places. */
    assert_ok(backup_path(&b->bob, "lab", "other", &some));
    digest anns = save_small_files(&b->ann, 50);
    extent first = extent_of_file(&b->ann, "lab", &some.snapshot, "other/000");
    extent second = extent_of_file(&b->ann, "lab", &anns, "data/000");
    assert_int_equal(first.chunk.bundle_size, 10 * SMALL_FILE_BYTES);
    assert_int_equal(second.chunk.bundle_size, 50 * SMALL_FILE_BYTES);
}

TEST(nothing_is_retired_while_a_snapshot_cannot_be_read) {
    SCOPED(history) h = {0};
    digest all = save_small_files(&b->ann, 100);
    assert_ok(history_add(&h, &b->v));
    const digest *top = &h.items.at[1].root.summary;
    assert_true(digest_equal(&h.items.at[1].root.id, &all));
    rot_piece(b->w, "lab", top);
    compaction_report report = {0};
    assert_ok(compact_vaults(&b->ann, &report));
    assert_int_equal(report.vaults_left, 1);
    assert_int_equal(report.packages.stored_bytes, 0);

    /* This flips the bit back. */
    rot_piece(b->w, "lab", top);
    assert_true(restores_small_files(&b->ann, &all, 100));
}

/* What happens meanwhile. Each has a session of its own. */

static status back_up_the_dead_half(void *context) {
    SCOPED(session) ann = {0};
    (void)context;
    TRY(world_login(b->w, "ann", NULL, &ann));
    made_meanwhile = save_small_files(&ann, 100);
    return OK;
}

static status compact_elsewhere(void *context) {
    SCOPED(session) ann = {0};
    (void)context;
    TRY(world_login(b->w, "ann", NULL, &ann));
    return compact_and_prune(&ann).packages.retired ? OK : failure(ERR_FAILED, "nothing was retired");
}

static status prune_elsewhere(void *context) {
    (void)context;
    prune_all(&b->w->admin);
    return OK;
}

static status forget_and_prune(void *id) {
    forget_by_id(&b->w->admin, "lab", id);
    return prune_elsewhere(NULL);
}

static status forget_and_compact(void *id) {
    forget_by_id(&b->w->admin, "lab", id);
    return compact_elsewhere(NULL);
}

static status rekey_elsewhere(void *context) {
    SCOPED(vault) v = {0};
    SCOPED(rekey_report) report = {0};
    (void)context;
    TRY(vault_open(&b->w->admin, "lab", &v));
    return vault_rekey(&v, &(vault_change){0}, &report);
}

static status rekey_and_compact(void *context) {
    TRY(rekey_elsewhere(context));
    return compact_elsewhere(context);
}

static compaction_report compact_with(interception how) {
    SCOPED(session) ann = {0};
    assert_ok(world_login(b->w, "ann", NULL, &ann));
    intercept(&ann, how);
    compaction_report report = compact_and_prune(&ann);
    assert_int_equal(report.vaults_left, 0);
    return report;
}

TEST(a_backup_that_commits_first_keeps_its_chunks) {
    interception how = {.op = OP_RETIRE_PACKAGES, .before = back_up_the_dead_half};
    assert_int_equal(compact_with(how).packages.retired, 0);
    assert_true(restores_small_files(&b->ann, &made_meanwhile, 100));
}

TEST(a_backup_that_commits_second_goes_over_its_files_again) {
    intercept(&b->ann, (interception){.op = OP_COMMIT, .before = compact_elsewhere});
    digest all = save_small_files(&b->ann, 100);
    prune_all(&b->ann);
    assert_true(restores_small_files(&b->ann, &all, 100));
    assert_compacted();
}

TEST(so_does_one_whose_recipes_wait_in_another_machine_s_outbox) {
    SCOPED(machine) laptop = {0};
    backup_report report = {0};
    assert_ok(machine_open(b->w, "laptop", "ann", &laptop));
    digest all = save_small_files(&b->ann, 100);
    write_text_file("data/new", 7, 1000);
    intercept(&laptop.s, (interception){.op = OP_COMMIT, .before = forget_and_compact, .context = &all});
    assert_ok(backup_path(&laptop.s, "lab", "data", &report));
    prune_all(&b->ann);
    assert_ok(restore_path(&b->bob, "lab", &report.snapshot, "data", "new"));
    assert_int_equal(shell("diff -r data new"), 0);
    assert_catalogs_agree(b->w, &laptop);
}

TEST(a_prune_that_takes_the_new_bundle_costs_only_time) {
    compact_with((interception){.op = OP_RETIRE_PACKAGES, .before = prune_elsewhere});
    assert_compacted();
    assert_used_bytes_are_right();
}

TEST(so_does_a_rekey) {
    compact_with((interception){.op = OP_PUT_OBJECTS, .before = rekey_elsewhere});
    assert_compacted();
}

TEST(a_snapshot_that_is_pruned_during_the_census_is_no_damage) {
    digest all = save_small_files(&b->ann, 100);
    compact_with((interception){.op = OP_GET_OBJECTS, .before = forget_and_prune, .context = &all});
    assert_compacted();
}

TEST(of_two_compactions_the_slower_leaves_nothing_behind) {
    interception how = {.op = OP_RETIRE_PACKAGES, .before = compact_elsewhere};
    assert_int_equal(compact_with(how).packages.retired, 0);
    assert_compacted();
    assert_int_equal(count_substitutions(), 1);
    assert_used_bytes_are_right();
}

TEST(a_restore_follows_a_compaction_under_a_key_that_it_has_yet_to_fetch) {
    intercept(&b->bob, (interception){.op = OP_GET_PACKAGES, .before = rekey_and_compact});
    assert_true(restores_small_files(&b->bob, &half, 50));
}

TEST(a_restore_finds_a_chunk_that_moves_on_while_it_follows) {
    digest few = save_small_files(&b->ann, 10);
    compact_and_prune(&b->ann);
    intercept(
        &b->bob,
        (interception){.op = OP_GET_PACKAGES, .passes = 1, .before = forget_and_compact, .context = &half});
    assert_true(restores_small_files(&b->bob, &few, 10));
    assert_false(restores_small_files(&b->ann, &half, 50));
}

TEST(tagging_does_not_bring_back_a_snapshot_whose_chunks_were_given_up) {
    SCOPED(history) h = {0};
    SCOPED(tag_change) change = {0};
    history_item *item;
    digest all = save_small_files(&b->ann, 100), copy;
    assert_ok(history_add(&h, &b->v));
    assert_ok(history_find(&h, hex_id(&all).s, &item));
    assert_ok(history_open(item));
    forget_by_id(&b->ann, "lab", &all);
    assert_ok(compact_vaults(&b->ann, &(compaction_report){0}));
    strings_add(&change.added, "late");
    assert_status(snapshot_retag(item, &change, &copy), ERR_NOT_FOUND);
    assert_message("forgotten meanwhile");
}

TEST(an_active_rekey_leaves_no_old_ciphertext_of_a_substitution) {
    enum { SAMPLE_BYTES = 32 };
    compact_and_prune(&b->ann);
    SCOPED(get_substitutions_reply) reply = {0};
    assert_ok(ask_get_substitutions(b->ann.storage, &(get_substitutions_request){.vault = b->v.id}, &reply));
    span sealed = reply.objects.pieces.at[0];
    AUTO_FREE char *search =
        xprintf("find repo -type f -size -1000k -exec cat {} + | od -An -v -tx1 | tr -d ' \\n' | grep -q %s",
                hex_of((span){.p = sealed.p + sealed.n - SAMPLE_BYTES, .n = SAMPLE_BYTES}).s);
    assert_int_equal(shell("%s", search), 0);
    assert_ok(rekey_elsewhere(NULL));
    assert_int_equal(shell("%s", search), 1);
    assert_compacted();
}

/* Returns how many pieces it calls lost. */
static uint64_t recover(void) {
    SCOPED(repository) stores = {0};
    recovery found = {0};
    assert_ok(repository_relocate(b->w->repo, &(locations){0}, &stores));
    assert_ok(repository_recover(&stores, NULL, NULL, &found));
    return found.lost;
}

TEST(a_new_line_keeps_the_retirements_from_before_the_gap) {
    compact_and_prune(&b->ann);
    uint64_t before = used_bytes();
    assert_ok(backup_path(&b->bob, "bob", "data", NULL));
    assert_int_equal(shell("cd repo; gap=$(ls journal/*/* | tail -n 2 | head -n 1); rm $gap spare/$gap"), 0);
    assert_int_equal(recover(), 0);
    assert_int_equal(used_bytes(), before);
    prune_all(&b->ann);
    assert_compacted();
}

/* The snapshot stands for one that was committed to a copy of the store. */
TEST(a_snapshot_that_a_recovery_adopts_keeps_the_bundle_that_was_retired_without_it) {
    assert_int_equal(shell("cp -a repo fork"), 0);
    set_small_files("data", 1, 100);
    assert_int_equal(shell("XDG_STATE_HOME=$PWD/forked reed -q -r fork -i ann.id backup data --vault lab"),
                     0);
    assert_ok(compact_vaults(&b->ann, &(compaction_report){0}));
    assert_int_equal(state_of_package(&b->v, &bundle), HAVE_RETIRED);
    assert_int_equal(shell("cp -an fork/{snapshots,objects,containers} repo"), 0);
    assert_int_equal(recover(), 0);
    prune_all(&b->ann);
    assert_ok(restore_path(&b->bob, "lab", NULL, "data", "adopted"));
    assert_int_equal(shell("diff -r data adopted"), 0);
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
RUN_TESTS(CASE(dead_bytes_are_freed_and_all_else_stays), CASE(the_way_to_a_chunk_stays_one_step_long),
          CASE(a_retired_bundle_is_gone_for_its_vault_alone), CASE(uploading_a_retired_bundle_brings_it_back),
          CASE(the_files_of_two_signers_get_no_common_bundle),
          CASE(nothing_is_retired_while_a_snapshot_cannot_be_read),
          CASE(a_backup_that_commits_first_keeps_its_chunks),
          CASE(a_backup_that_commits_second_goes_over_its_files_again),
          CASE(so_does_one_whose_recipes_wait_in_another_machine_s_outbox),
          CASE(a_prune_that_takes_the_new_bundle_costs_only_time), CASE(so_does_a_rekey),
          CASE(a_snapshot_that_is_pruned_during_the_census_is_no_damage),
          CASE(of_two_compactions_the_slower_leaves_nothing_behind),
          CASE(a_restore_follows_a_compaction_under_a_key_that_it_has_yet_to_fetch),
          CASE(a_restore_finds_a_chunk_that_moves_on_while_it_follows),
          CASE(tagging_does_not_bring_back_a_snapshot_whose_chunks_were_given_up),
          CASE(an_active_rekey_leaves_no_old_ciphertext_of_a_substitution),
          CASE(a_new_line_keeps_the_retirements_from_before_the_gap),
          CASE(a_snapshot_that_a_recovery_adopts_keeps_the_bundle_that_was_retired_without_it))
