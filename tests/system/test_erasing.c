/* What the server keeps of an erase, who gets that back, and what is left in the store at the end. */
#include "base/file.h"
#include "base/text.h"
#include "catalog/sql.h"
#include "client/data_rekey.h"
#include "client/pieces.h"
#include "client/read/kept.h"
#include "client/requests.h"
#include "client/upkeep/dead_bytes.h"
#include "client/upkeep/prune.h"
#include "client/vault_deletion.h"
#include "support/backends.h"
#include "support/check.h"
#include "support/checkpoint.h"
#include "support/guarded.h"
#include "support/optional_postgres.h"
#include "support/second_reader.h"
#include "support/stand_ins.h"
#include "support/theft.h"

/* Half of the small files and the large one are to go. The two snapshots have stand-ins once they are erased.
 */
typedef struct {
    guarded_vault *g;
    session *ann;
    digest half; /* a snapshot of what is to stay */
    digest small_stand_in, large_stand_in;
    digest large_package;
    digest samples[2]; /* the first bytes of the bundle, and of that package */
} erase_case;

static void erase_case_free(erase_case *c) {
    guarded_vault_free(c->g);
}

static buf fetch_package(vault *v, const digest *id) {
    SCOPED(get_packages_reply) reply = {0};
    buf bytes = {0};
    assert_ok(vault_refresh(v));
    assert_ok(vault_unlock(v));
    assert_ok(packages_download(v, (id_list){.at = id, .n = 1}, &reply));
    buf_add(&bytes, reply.pieces.at[0]);
    return bytes;
}

static void set_deleted(erase_case *c, const digest *id, bool is_deleted) {
    undelete_request request = {.vault = c->g->lab->id, .snapshots = {.at = id, .n = 1}};
    if (is_deleted)
        forget_by_id(c->ann, "lab", id);
    else
        assert_ok(ask_undelete(c->ann->storage, &request));
}

static erase_case erase_case_new(vault_guard guard) {
    guarded_vault *g = guarded_vault_new(guard);
    erase_case c = {.g = g, .ann = &g->team->ann, .half = save_small_files(&g->team->bob, 50)};
    if (guard == BY_PERIOD)
        set_deleted(&c, &g->large, false);
    c.large_package = extent_of_file(c.ann, "lab", &g->large, "large/file").chunk.package;
    if (guard == BY_PERIOD)
        set_deleted(&c, &g->large, true);
    else
        release_hold(g);
    const digest *packages[] = {&g->bundle, &c.large_package};
    for (size_t i = 0; i < COUNT(packages); i++) {
        SCOPED(buf) bytes = fetch_package(g->lab, packages[i]);
        memcpy(&c.samples[i], bytes.p, sizeof(digest));
    }
    return c;
}

static void replace_both(erase_case *c, session *by) {
    c->small_stand_in = replace_snapshot(by, &c->g->small, &c->half, ORIGINAL_ERASED);
    c->large_stand_in = replace_snapshot(by, &c->g->large, &c->half, ORIGINAL_ERASED);
}

static void erase(erase_case *c, session *by) {
    replace_both(c, by);
    finish_erase(by);
}

static bool is_anywhere_in(const char *directories, const digest *bytes) {
    return shell("find %s -type f -exec cat {} + 2>/dev/null | od -An -v -tx1 | tr -d ' \\n' | grep -q %s",
                 directories, hex_id(bytes).s) == 0;
}

/* A recipe names its packages in the clear, under whichever key it is sealed. */
static size_t count_traces(const erase_case *c) {
    const char *containers = "repo/containers repo/wrapped repo/damaged";
    return (size_t)is_anywhere_in(containers, &c->samples[0]) + is_anywhere_in(containers, &c->samples[1]) +
           is_anywhere_in("repo/objects repo/damaged/objects", &c->large_package);
}

static void assert_all_is_gone(erase_case *c) {
    fallback_summary kept = kept_of(c->g);
    assert_false(fallbacks_are_stored(&kept));
    assert_int_equal(count_traces(c), 0);
    assert_int_equal(state_of_snapshot(c->g->admin, &c->g->small), SNAPSHOT_UNLISTED);
    assert_true(restores_small_files(c->g->admin, &c->small_stand_in, 50));
    assert_int_equal(count_damaged(c->g->admin), 0);
}

static void assert_revert_brings_all_back(erase_case *c) {
    guarded_vault *g = c->g;
    assert_ok(revert_lab(g));
    prune_all(g->admin);
    assert_all_restores(g);
    assert_int_equal(state_of_snapshot(g->admin, &g->small), SNAPSHOT_LIVE);
    assert_int_equal(state_of_snapshot(g->admin, &g->large), SNAPSHOT_DELETED);
    assert_int_equal(state_of_snapshot(g->admin, &c->small_stand_in), SNAPSHOT_UNLISTED);
    assert_int_equal(state_of_snapshot(g->admin, &c->large_stand_in), SNAPSHOT_UNLISTED);
    fallback_summary kept = kept_of(g);
    assert_false(fallbacks_are_stored(&kept));
}

static void prune_on_day(erase_case *c, int day) {
    move_clock(DAYS(day));
    prune_all(c->ann);
}

static STATUS hold(erase_case *c, const digest *id, bool releases) {
    hold_request request = {.vault = c->g->lab->id, .releases = releases, .snapshots = {.at = id, .n = 1}};
    return ask_hold(c->g->admin->storage, &request);
}

static void assert_second_reader_agrees(void) {
    assert_ok(make_checkpoint("repo"));
    page_compare_with_stores(page_read_journal());
    release_scratch();
}

static void assert_annex_is_as_the_page_says(const digest *id, const digest *stand_in, bool was_deleted) {
    const page_row *mark =
        row_of(&page_read_journal()->tables[DELETIONS], BY_BYTES(((octets){id->b, sizeof id->b})));
    octets annex = mark->b[DELETION_ANNEX];
    assert_true(same(get_bytes(&annex, 32), (octets){stand_in->b, sizeof stand_in->b}));
    assert_int_equal(get_bool(&annex), was_deleted);
    for (int field = 0; field < 3; field++)
        assert_int_equal(get_var(&annex) != 0, was_deleted);
    get_end(&annex);
    release_scratch();
}

TEST(without_a_period_nothing_is_left_in_strays_set_aside_copies_or_unfinished_backups) {
    SCOPED(erase_case) c = erase_case_new(BY_HOLD);
    SCOPED(buf) large = fetch_package(c.g->lab, &c.large_package);
    span bulk = buf_span(&large);
    SCOPED(put_packages_reply) stored = {0};
    assert_ok(ask_put_packages(
        c.ann->storage,
        &(put_packages_request){.vault = c.g->lab->id, .packages = {.at = &bulk, .n = 1}, .bulk = bulk},
        &stored));
    assert_int_equal(shell("cd repo && mkdir damaged && cp -r containers objects damaged/ && for f in "
                           "containers/*/*; do cp $f ${f%%????}0000; done"),
                     0);
    assert_int_equal(count_traces(&c), 3);
    erase(&c, c.ann);
    assert_all_is_gone(&c);
}

TEST(a_purge_keeps_what_is_set_aside_of_data_in_use_and_other_vaults_unfinished_backups) {
    SCOPED(erase_case) c = erase_case_new(BY_HOLD);
    SCOPED(vault) other = {0};
    span bulk = span_text("a package of a backup that is under way");
    SCOPED(put_packages_reply) stored = {0};
    assert_ok(vault_create(c.ann, "other", &(vault_change){0}, &other));
    assert_ok(ask_put_packages(
        c.ann->storage,
        &(put_packages_request){.vault = other.id, .packages = {.at = &bulk, .n = 1}, .bulk = bulk},
        &stored));
    assert_int_equal(shell("cd repo && mkdir damaged && cp -r containers damaged/"), 0);
    replace_snapshot(c.ann, &c.g->large, &c.half, ORIGINAL_ERASED);
    bool is_complete;
    assert_ok(purge_vault(c.g->lab, &is_complete));
    assert_true(is_anywhere_in("repo/damaged", &c.samples[0]));
    assert_false(is_anywhere_in("repo/damaged repo/containers", &c.samples[1]));
    assert_true(can_fetch_package(&other, &stored.ids.at[0]));
}

TEST(a_purge_that_damage_stops_says_so_and_leaves_the_rest_to_a_prune) {
    SCOPED(erase_case) c = erase_case_new(BY_HOLD);
    write_random_file("pair/dead", 5, 20 * KIB);
    write_random_file("pair/live", 6, 600 * KIB);
    digest both = save_path(c.ann, "lab", "pair");
    write_random_file("pair/live", 6, 300 * KIB);
    digest shorter = save_path(c.ann, "lab", "pair");
    digest live = extent_of_file(c.ann, "lab", &shorter, "pair/live").chunk.package;
    replace_snapshot(c.ann, &both, &shorter, ORIGINAL_ERASED);
    rot_piece(c.g->team->w, NULL, &live);
    bool is_complete;
    assert_status(purge_vault(c.g->lab, &is_complete), ERR_FAILED);
    assert_message("reed repair");
    assert_true(kept_of(c.g).has_remains);
    assert_status(confirm_lab(c.g), ERR_FAILED);

    rot_piece(c.g->team->w, NULL, &live);
    prune_all(c.ann);
    assert_false(kept_of(c.g).has_remains);
}

TEST(an_admins_erase_is_for_good_under_a_period_too) {
    SCOPED(erase_case) c = erase_case_new(BY_PERIOD);
    SCOPED(keeping_server) keeping = {0};
    assert_ok(keeping_server_insert(&keeping, &c.g->stores, c.g->admin, DAYS(30)));
    erase(&c, c.g->admin);
    assert_all_is_gone(&c);
    assert_int_equal(state_of_snapshot(c.ann, &c.large_stand_in), SNAPSHOT_DELETED);
}

TEST(an_owners_erase_is_kept_from_everyone_until_an_admin_confirms_it) {
    SCOPED(erase_case) c = erase_case_new(BY_PERIOD);
    guarded_vault *g = c.g;
    snapshot small = root_of(c.ann, &g->small);
    erase(&c, c.ann);
    assert_int_equal(kept_of(g).erased, 2);
    assert_int_equal(count_traces(&c), 3);
    assert_int_equal(count_damaged(g->admin), 0);
    assert_int_equal(shell("reed --json status 2>/dev/null | grep -Eq '\"erased_snapshots\": ?2'"), 0);
    assert_second_reader_agrees();
    assert_annex_is_as_the_page_says(&g->small, &c.small_stand_in, false);
    assert_annex_is_as_the_page_says(&g->large, &c.large_stand_in, true);

    session *members[] = {c.ann, g->admin};
    for (size_t i = 0; i < COUNT(members); i++) {
        undelete_request undelete = {.vault = g->lab->id, .snapshots = {.at = &g->small, .n = 1}};
        snapshot again = stand_in_for(&small, &small);
        assert_int_equal(state_of_snapshot(members[i], &g->small), SNAPSHOT_UNLISTED);
        assert_int_equal(state_of_snapshot(members[i], &g->large), SNAPSHOT_UNLISTED);
        assert_status(ask_undelete(members[i]->storage, &undelete), ERR_NOT_FOUND);
        assert_status(send_stand_in(members[i], &again, &g->small, ORIGINAL_ERASED), ERR_NOT_FOUND);
    }
    SCOPED(kept_listing) listed = {0};
    assert_ok(
        kept_listing_fetch(g->lab, (list_kept_request){.with_deleted = true, .with_erased = true}, &listed));
    assert_null(kept_listing_find(&listed, &g->small));
    assert_status(hold(&c, &g->small, false), ERR_NOT_FOUND);
    assert_false(can_fetch_package(g->lab, &g->bundle));
    assert_false(can_fetch_package(g->lab, &c.large_package));

    assert_ok(confirm_lab(g));
    assert_all_is_gone(&c);
    assert_second_reader_agrees();
}

TEST(the_first_prune_after_the_period_finishes_the_erase_unless_anything_is_held) {
    SCOPED(erase_case) c = erase_case_new(BY_PERIOD);
    move_clock(DAYS(10));
    erase(&c, c.ann);
    prune_on_day(&c, 39);
    assert_int_equal(kept_of(c.g).erased, 2);
    assert_ok(hold(&c, &c.half, false));
    prune_on_day(&c, 41);
    assert_int_equal(kept_of(c.g).erased, 2);
    assert_int_equal(count_traces(&c), 3);
    assert_ok(hold(&c, &c.half, true));
    prune_all(c.ann);
    assert_all_is_gone(&c);
}

TEST(with_only_a_hold_the_originals_go_at_once_and_the_bundle_after_the_release) {
    SCOPED(erase_case) c = erase_case_new(BY_HOLD);
    assert_ok(hold(&c, &c.half, false));
    erase(&c, c.ann);
    fallback_summary kept = kept_of(c.g);
    assert_true(kept.erased == 0 && kept.retirements == 1);
    assert_int_equal(count_traces(&c), 1);
    assert_ok(hold(&c, &c.half, true));
    prune_all(c.ann);
    assert_all_is_gone(&c);
}

/* A server without a period, or the stores themselves, would let the owner forget a live snapshot. */
TEST(an_original_stays_as_long_as_its_deletion_and_no_longer_once_that_has_expired) {
    SCOPED(erase_case) c = erase_case_new(BY_PERIOD);
    server_keep_deleted(c.g->server.server, DAYS(1));
    replace_snapshot(c.ann, &c.g->large, &c.half, ORIGINAL_ERASED);
    server_keep_deleted(c.g->server.server, 0);
    finish_erase(c.ann);
    prune_on_day(&c, 29);
    assert_ok(revert_lab(c.g));
    assert_all_restores(c.g);

    move_clock(DAYS(31));
    server_keep_deleted(c.g->server.server, DAYS(30));
    digest stand_in = replace_snapshot(c.ann, &c.g->large, &c.half, ORIGINAL_ERASED);
    assert_int_equal(kept_of(c.g).erased, 0);
    assert_int_equal(state_of_snapshot(c.ann, &stand_in), SNAPSHOT_DELETED);
}

/* A cache may still know that the bundle has those chunks. */
TEST(no_later_backup_keeps_a_bundle_that_only_erased_snapshots_used) {
    SCOPED(erase_case) c = erase_case_new(BY_PERIOD);
    write_random_file("other/file", 3, 20 * KIB);
    digest other = save_path(c.ann, "lab", "other");
    const digest *all[] = {&c.g->small, &c.half, &c.g->large};
    for (size_t i = 0; i < COUNT(all); i++)
        replace_snapshot(c.ann, all[i], &other, ORIGINAL_ERASED);
    finish_erase(c.ann);
    c.small_stand_in = save_small_files(&c.g->team->bob, 50);
    assert_ok(confirm_lab(c.g));
    assert_all_is_gone(&c);
}

/* Its recipe is still stored, and the cache knows it. */
TEST(a_file_that_is_saved_again_after_its_erase_outlasts_the_confirmation) {
    SCOPED(erase_case) c = erase_case_new(BY_PERIOD);
    erase(&c, c.ann);
    c.g->small = save_small_files(&c.g->team->bob, MOST_FILES_IN_ONE_BUNDLE);
    c.g->large = save_path(&c.g->team->bob, "lab", "large");
    assert_ok(confirm_lab(c.g));
    assert_all_restores(c.g);
}

TEST(a_thief_who_erases_again_and_again_and_rekeys_with_garbage_destroys_nothing) {
    SCOPED(erase_case) c = erase_case_new(BY_PERIOD);
    digest others[4];
    for (size_t i = 0; i < COUNT(others); i++) {
        write_random_file("other/file", 3 + i, KIB);
        others[i] = save_path(c.ann, "lab", "other");
    }
    erase(&c, c.ann);
    digest last = c.small_stand_in;
    for (size_t i = 0; i < COUNT(others); i++)
        last = replace_snapshot(c.ann, &last, &others[i], ORIGINAL_ERASED);
    set_deleted(&c, &last, true);
    replace_snapshot(c.ann, &c.half, &others[0], ORIGINAL_ERASED);
    finish_erase(c.ann);
    assert_ok(vault_refresh(c.g->lab));
    assert_ok(wrap_as_garbage(c.g->lab));
    assert_ok(reseal_as_garbage(c.g->lab));
    assert_ok(sign_next_record(c.g->lab, GARBAGE_STATE));
    prune_on_day(&c, 29);
    assert_revert_brings_all_back(&c);
    assert_int_equal(state_of_snapshot(c.g->admin, &last), SNAPSHOT_UNLISTED);
    assert_true(restores_small_files(c.g->admin, &c.half, 50));
}

static status wrap_meanwhile(void *lab) {
    return wrap_as_garbage(lab);
}

TEST(revocations_rekeys_and_compactions_by_an_admin_keep_all_that_the_originals_need) {
    SCOPED(erase_case) c = erase_case_new(BY_PERIOD);
    guarded_vault *g = c.g;
    digest own = save_small_files(c.ann, 60);
    replace_snapshot(c.ann, &own, &c.half, ORIGINAL_ERASED);
    replace_both(&c, c.ann);
    SCOPED(vault) lab = {0};
    assert_ok(vault_open(g->admin, "lab", &lab));
    intercept(g->admin,
              (interception){.op = OP_RETIRE_PACKAGES, .before = wrap_meanwhile, .context = g->lab});
    assert_ok(retire_all_dead_bytes(&lab, &(replacement_report){0}));
    assert_int_equal(state_of_package(&lab, &g->bundle), HAVE_RETIRED);
    bool is_complete;
    assert_ok(purge_vault(g->lab, &is_complete));

    assert_int_equal(
        shell("reed -q user replace ann --out new.id 2>log && reed -q user revoke bob --data 2>log && grep "
              "-q '3 erased snapshots' log && reed -q rekey lab 2>log && reed -q prune --compact"),
        0);
    assert_ok(session_refresh(g->admin));
    fallback_summary kept = kept_of(g);
    assert_int_equal(kept.erased, 3);
    end_fallbacks_request request = {.vault = g->lab->id, .groups = FALLBACKS_OF_PIECES, .entry = kept.entry};
    assert_status(ask_end_fallbacks(g->admin->storage, &request), ERR_STALE);
    assert_revert_brings_all_back(&c);
    assert_true(restores_small_files(g->admin, &own, 60));
}

static status erase_meanwhile(void *context) {
    erase_case *c = context;
    replace_snapshot(c->ann, &c->g->small, &c->half, ORIGINAL_ERASED);
    return OK;
}

TEST(a_confirmation_does_not_cover_an_erase_that_comes_while_it_verifies) {
    SCOPED(erase_case) c = erase_case_new(BY_PERIOD);
    replace_snapshot(c.ann, &c.g->large, &c.half, ORIGINAL_ERASED);
    intercept(c.g->admin, (interception){.op = OP_END_FALLBACKS, .before = erase_meanwhile, .context = &c});
    assert_status(confirm_lab(c.g), ERR_STALE);
    assert_int_equal(kept_of(c.g).erased, 2);
}

TEST(an_undeleted_stand_in_leaves_its_original_live_and_a_held_one_stays) {
    SCOPED(erase_case) c = erase_case_new(BY_PERIOD);
    replace_both(&c, c.ann);
    set_deleted(&c, &c.large_stand_in, false);
    assert_ok(hold(&c, &c.small_stand_in, false));
    assert_ok(revert_lab(c.g));
    assert_int_equal(state_of_snapshot(c.ann, &c.g->large), SNAPSHOT_LIVE);
    assert_int_equal(state_of_snapshot(c.ann, &c.g->small), SNAPSHOT_LIVE);
    assert_int_equal(state_of_snapshot(c.ann, &c.small_stand_in), SNAPSHOT_LIVE);
    assert_second_reader_agrees();
}

/* The original's own deletion expires on day 30. */
TEST(a_revert_keeps_an_original_as_long_as_the_stand_in_that_it_forgets) {
    SCOPED(erase_case) c = erase_case_new(BY_PERIOD);
    set_deleted(&c, &c.g->small, true);
    move_clock(DAYS(20));
    replace_both(&c, c.ann);
    set_deleted(&c, &c.small_stand_in, false);
    set_deleted(&c, &c.large_stand_in, false);
    move_clock(DAYS(35));
    set_deleted(&c, &c.large_stand_in, true);
    digest other = save_small_files(c.ann, 1);
    digest junk = replace_snapshot(c.ann, &c.small_stand_in, &other, ORIGINAL_ERASED);
    set_deleted(&c, &junk, true);
    assert_ok(revert_lab(c.g));
    prune_on_day(&c, 64);
    assert_all_restores(c.g);
    assert_int_equal(state_of_snapshot(c.ann, &c.g->large), SNAPSHOT_DELETED);
}

TEST(a_purge_that_damage_stops_still_withholds_what_only_erased_snapshots_use) {
    SCOPED(erase_case) c = erase_case_new(BY_PERIOD);
    assert_int_equal(
        shell(
            "for f in repo/containers/*/*; do cp $f ${f%%????}0000; done && ls repo/containers/*/* >before"),
        0);
    write_random_file("other/file", 3, 20 * KIB);
    save_path(c.ann, "lab", "other");
    assert_int_equal(shell("rm $(ls repo/containers/*/* | grep -vFf before)"), 0);
    replace_both(&c, c.ann);
    bool is_complete;
    assert_status(purge_vault(c.g->lab, &is_complete), ERR_DAMAGED);
    assert_message("reed recover");
    assert_false(can_fetch_package(c.g->lab, &c.large_package));
}

TEST(a_confirmation_deletes_no_withheld_package_that_a_snapshot_has_come_to_use) {
    SCOPED(erase_case) c = erase_case_new(BY_PERIOD);
    snapshot large = root_of(c.ann, &c.g->large);
    erase(&c, c.ann);
    snapshot lookalike = stand_in_for(&large, &large);
    assert_ok(send_stand_in(c.ann, &lookalike, &c.large_stand_in, ORIGINAL_ERASED));
    assert_status(confirm_lab(c.g), ERR_DAMAGED);
    assert_revert_brings_all_back(&c);
}

TEST(an_admins_rekey_fails_where_an_erase_keeps_it_from_undoing_garbage) {
    SCOPED(erase_case) c = erase_case_new(BY_PERIOD);
    replace_snapshot(c.ann, &c.g->large, &c.half, ORIGINAL_ERASED);
    assert_ok(retire_for_garbage(c.g->lab, &c.g->bundle));
    assert_status(revoke_owner(c.g, false), ERR_DAMAGED);
    assert_ok(revert_lab(c.g));
    assert_all_restores(c.g);
}

TEST(a_revert_does_not_forget_a_stand_in_that_was_there_before_the_erase) {
    SCOPED(erase_case) c = erase_case_new(BY_PERIOD);
    digest smaller = replace_snapshot(c.ann, &c.g->small, &c.half, ORIGINAL_STAYS);
    digest whole = replace_snapshot(c.ann, &c.g->small, &c.g->small, ORIGINAL_FORGOTTEN);
    snapshot sent_again = root_of(c.ann, &whole);
    assert_ok(send_stand_in(c.ann, &sent_again, &smaller, ORIGINAL_ERASED));
    assert_true(digest_equal(&sent_again.id, &whole));
    assert_ok(revert_lab(c.g));
    assert_true(restores_small_files(c.ann, &whole, MOST_FILES_IN_ONE_BUNDLE));
}

TEST(a_revert_keeps_the_stand_ins_if_an_original_has_rotted) {
    SCOPED(erase_case) c = erase_case_new(BY_PERIOD);
    snapshot small = root_of(c.ann, &c.g->small);
    replace_both(&c, c.ann);
    rot_piece(c.g->team->w, "lab", &small.summary);
    assert_status(revert_lab(c.g), ERR_DAMAGED);
    assert_true(restores_small_files(c.g->admin, &c.small_stand_in, 50));
    assert_int_equal(state_of_snapshot(c.g->admin, &c.g->large), SNAPSHOT_DELETED);
    assert_int_equal(kept_of(c.g).erased, 0);
}

TEST(an_erase_is_reverted_in_a_vault_that_was_deleted_since) {
    SCOPED(erase_case) c = erase_case_new(BY_PERIOD);
    erase(&c, c.ann);
    assert_ok(vault_refresh(c.g->lab));
    assert_ok(vault_delete(c.g->lab, &(int64_t){0}));
    assert_int_equal(shell("reed -q rekey lab --revert && reed -q undelete --vault lab"), 0);
    assert_all_restores(c.g);
    assert_int_equal(state_of_snapshot(c.g->admin, &c.small_stand_in), SNAPSHOT_UNLISTED);
}

/* The adopted snapshot stands for one that was committed to a copy of the store. */
TEST(a_confirmation_leaves_no_byte_after_a_recovery_has_taken_the_retirements_back) {
    SCOPED(erase_case) c = erase_case_new(BY_PERIOD);
    erase(&c, c.ann);
    write_random_file("other/file", 3, 20 * KIB);
    assert_int_equal(shell("cp -a repo fork && XDG_STATE_HOME=$PWD/forked reed -q -r fork -i ann.id backup "
                           "other --vault lab && cp -an fork/{snapshots,objects,containers} repo && "
                           "reed -q recover 2>log"),
                     0);
    assert_true(can_fetch_package(c.g->lab, &c.g->bundle));
    assert_ok(confirm_lab(c.g));
    assert_all_is_gone(&c);
    assert_int_equal(shell("grep -q 'erase again' log"), 0);
}

TEST(a_mirror_a_promotion_and_a_recovery_keep_the_originals_erased_and_whole) {
    SCOPED(erase_case) c = erase_case_new(BY_PERIOD);
    erase(&c, c.ann);
    assert_int_equal(
        shell("reed -q mirror mirror && reed -q recover && reed -q prune && reed -q check --read-data"), 0);
    assert_int_equal(kept_of(c.g).erased, 2);
    assert_false(can_fetch_package(c.g->lab, &c.large_package));
    assert_revert_brings_all_back(&c);

    AUTO_FREE char *id = xstrdup(hex_id(&c.g->small).s);
    assert_int_equal(shell("mv repo lost && export REED_REPO=$PWD/mirror && reed -q recover --promote 2>log "
                           "&& reed -q prune && ! reed -q ls %s 2>log && reed -q rekey lab --revert && reed "
                           "-q check --read-data && reed -q dump %s $PWD/data/099 | cmp - expected/099",
                           id, id),
                     0);
}

/* Without serials and entries, which a recovery gives anew. */
static buf rows_of_erase(catalog *c) {
    SCOPED(rows) marks = {0};
    SCOPED(rows) kept = {0};
    OWNED(db) conn = NULL;
    assert_ok(catalog_read(c, &conn));
    sql0(conn, &marks,
         "SELECT deleted, member, entered, expires, hash, signature FROM deletions ORDER BY hash");
    sql0(conn, &kept, "SELECT kind, expires, charge FROM fallbacks ORDER BY kind, expires, charge");
    assert_ok(db_wait(conn));
    assert_true(marks.n > 0 && kept.n > 0);
    buf all = {0};
    for (size_t i = 0; i < marks.n; i++) {
        for (size_t column = 0; column < 4; column++)
            buf_svar(&all, row_int(&marks, i, column));
        buf_blob(&all, row_bytes(&marks, i, 4));
        buf_blob(&all, row_bytes(&marks, i, 5));
    }
    for (size_t i = 0; i < kept.n; i++)
        for (size_t column = 0; column < 3; column++)
            buf_svar(&all, row_int(&kept, i, column));
    return all;
}

static void assert_has_rows(const char *address, const buf *expected) {
    SCOPED(repository) stores = {0};
    assert_ok(repository_locate(address, &stores));
    assert_ok(repository_open(&stores));
    SCOPED(buf) found = rows_of_erase(stores.catalog);
    assert_true(span_equal(buf_span(&found), buf_span(expected)));
}

static void erase_revert_and_confirm(void) {
    SCOPED(erase_case) c = erase_case_new(BY_PERIOD);
    erase(&c, c.ann);
    assert_revert_brings_all_back(&c);
    erase(&c, c.ann);
    assert_int_equal(count_damaged(c.g->admin), 0);
    SCOPED(buf) entered = rows_of_erase(c.g->stores.catalog);
    assert_second_reader_agrees();
    assert_int_equal(shell("cp -r repo copy && reed -q recover && reed -q -r copy recover --catalog sqlite"),
                     0);
    assert_has_rows("repo", &entered);
    assert_has_rows("copy", &entered);
    assert_ok(confirm_lab(c.g));
    assert_all_is_gone(&c);
}

TEST(postgresql_keeps_an_erase_as_the_journal_an_image_and_a_recovery_do) {
    if (!BUILT_WITH_POSTGRESQL)
        skip_because("this build lacks postgresql");
    backend *postgres = postgres_start();
    world_use_catalog(backend_url(postgres));
    erase_revert_and_confirm();
    world_use_catalog(NULL);
    backend_stop(postgres);
}

RUN_TESTS(
    cmocka_unit_test(without_a_period_nothing_is_left_in_strays_set_aside_copies_or_unfinished_backups),
    cmocka_unit_test(a_purge_keeps_what_is_set_aside_of_data_in_use_and_other_vaults_unfinished_backups),
    cmocka_unit_test(a_purge_that_damage_stops_says_so_and_leaves_the_rest_to_a_prune),
    cmocka_unit_test(an_admins_erase_is_for_good_under_a_period_too),
    cmocka_unit_test(an_owners_erase_is_kept_from_everyone_until_an_admin_confirms_it),
    cmocka_unit_test(the_first_prune_after_the_period_finishes_the_erase_unless_anything_is_held),
    cmocka_unit_test(with_only_a_hold_the_originals_go_at_once_and_the_bundle_after_the_release),
    cmocka_unit_test(an_original_stays_as_long_as_its_deletion_and_no_longer_once_that_has_expired),
    cmocka_unit_test(no_later_backup_keeps_a_bundle_that_only_erased_snapshots_used),
    cmocka_unit_test(a_file_that_is_saved_again_after_its_erase_outlasts_the_confirmation),
    cmocka_unit_test(a_thief_who_erases_again_and_again_and_rekeys_with_garbage_destroys_nothing),
    cmocka_unit_test(revocations_rekeys_and_compactions_by_an_admin_keep_all_that_the_originals_need),
    cmocka_unit_test(a_confirmation_does_not_cover_an_erase_that_comes_while_it_verifies),
    cmocka_unit_test(an_undeleted_stand_in_leaves_its_original_live_and_a_held_one_stays),
    cmocka_unit_test(a_revert_keeps_an_original_as_long_as_the_stand_in_that_it_forgets),
    cmocka_unit_test(a_purge_that_damage_stops_still_withholds_what_only_erased_snapshots_use),
    cmocka_unit_test(a_confirmation_deletes_no_withheld_package_that_a_snapshot_has_come_to_use),
    cmocka_unit_test(an_admins_rekey_fails_where_an_erase_keeps_it_from_undoing_garbage),
    cmocka_unit_test(a_revert_does_not_forget_a_stand_in_that_was_there_before_the_erase),
    cmocka_unit_test(a_revert_keeps_the_stand_ins_if_an_original_has_rotted),
    cmocka_unit_test(an_erase_is_reverted_in_a_vault_that_was_deleted_since),
    cmocka_unit_test(a_confirmation_leaves_no_byte_after_a_recovery_has_taken_the_retirements_back),
    cmocka_unit_test(a_mirror_a_promotion_and_a_recovery_keep_the_originals_erased_and_whole),
    cmocka_unit_test(postgresql_keeps_an_erase_as_the_journal_an_image_and_a_recovery_do))
