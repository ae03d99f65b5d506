/* A copy of one folder gives its readers nothing from outside it, and nobody's word on a snapshot's origin or
 * its chunks counts for more after a copy or a rewrite. */
#include "base/file.h"
#include "base/text.h"
#include "client/backup/sources/sources.h"
#include "client/rewrite/rewriter.h"
#include "client/transfer/copy.h"
#include "client/upkeep/prune.h"
#include "crypto/sha256.h"
#include "support/check.h"
#include "support/hostile.h"
#include "support/second_reader.h"
#include "support/theft.h"
#include "support/ward.h"

#include <sys/xattr.h>
#include <unistd.h>

/* Returns how many snapshots it has added. `folder` may be NULL. */
static size_t copy_all(session *by, const char *from, const char *to, const char *folder) {
    SCOPED(transfer) copied = {0};
    AUTO_FREE char *absolute = folder ? path_absolute(folder) : NULL;
    assert_ok(session_refresh(by));
    copy_options options = {.vault_name = from, .to_vault_name = to, .folder = absolute};
    assert_ok(copy_snapshots(by, by, &options, &copied));
    size_t added = 0;
    vec_each (done, &copied.done)
        added += done->is_added;
    return added;
}

/* Sharing a folder. */

static const char *const outside_marks[] = {"OUTSIDE large",  "OUTSIDE before", "OUTSIDE after",
                                            "OUTSIDE tiny",   "OUTSIDE name",   "OUTSIDE target",
                                            "OUTSIDE source", "OUTSIDE missing"};
static const char *const attribute_marks[] = {"OUTSIDE of a sibling", "OUTSIDE of the parent"};
static const char *const inside_marks[] = {"INSIDE large", "INSIDE small", "INSIDE tiny"};

/* Returns whether the file system has taken the attributes. */
static bool write_folder_among_siblings(void) {
    write_marked_file("home/a-large", "OUTSIDE large", 100 * KIB);
    write_marked_file("home/before", "OUTSIDE before", 400);
    write_marked_file("home/folder/large", "INSIDE large", 100 * KIB);
    write_marked_file("home/folder/tiny", "INSIDE tiny", 40);
    set_small_files("home/folder/more", 1, 5);
    write_marked_file("home/folder/small", "INSIDE small", 400);
    write_marked_file("home/folder-after", "OUTSIDE after", 400);
    write_marked_file("home/folder-tiny", "OUTSIDE tiny", 40);
    write_text_file("home/OUTSIDE name", 1, 0);
    write_text_file("OUTSIDE source", 1, 0);
    assert_int_equal(symlink("OUTSIDE target", "home/link"), 0);
    assert_int_equal(link("home/folder/small", "home/OUTSIDE second name"), 0);
    const char *const holders[] = {"home/before", "home"};
    for (size_t i = 0; i < COUNT(holders); i++)
        if (setxattr(holders[i], "user.note", attribute_marks[i], strlen(attribute_marks[i]), 0) != 0)
            return false;
    return true;
}

static digest save_home(session *by) {
    SCOPED(backup_options) options = {0};
    backup_report report = {0};
    strings_add(&options.paths, "home");
    strings_add(&options.paths, "OUTSIDE source");
    strings_add(&options.paths, "OUTSIDE missing");
    assert_ok(backup_run(by, "lab", &options, &report));
    return report.snapshot;
}

static void add_guest(world *w, const char *name) {
    SCOPED(enrollees) added = world_enrollee(w, name, NULL);
    SCOPED(roster_change) change = world_roster_change(w);
    change.enrollees = &added;
    assert_ok(guests_add(&change, 0));
}

static void create_vault(session *by, const char *name, const char *readers) {
    SCOPED(vault) made = {0};
    assert_ok(vault_create(by, name, &(vault_change){.readers = readers}, &made));
}

static void assert_opens(const intruder *thief, const char *const *marks, size_t count) {
    for (size_t i = 0; i < count; i++)
        if (intruder_count_opened(thief, marks[i]) == 0)
            fail_msg("nothing with \"%s\" opens", marks[i]);
}

static void assert_second_reader_restores_folder(void) {
    page_login gus = page_login_with_identity("gus.id", NULL);
    page_vault v = page_open_vault(&gus, "shared");
    const char **roots = matching(spell("repo/snapshots/%s/*", in_hex(v.id)));
    /* A guest cannot check the labels. */
    page_login admin = page_login_with_passphrase(WORLD_PASSPHRASE);
    page_snapshot found = page_restore(&admin, &v, strrchr(roots[0], '/') + 1, "read");
    assert_string_equal(found.first_maker, "bob");
    assert_int_equal(shell("diff -r home/folder read$PWD/home/folder && [ $(ls read$PWD/home) = folder ]"),
                     0);
    release_scratch();
}

static void take_back_first_copy(session *by) {
    SCOPED(history) copies = {0};
    prune_to_limit_reply pruned;
    assert_ok(history_load(by, "shared", may_read, &copies));
    forget_by_id(by, "shared", &copies.items.at[0].root.id);
    assert_ok(prune_run_to_limit(by, &(prune_to_limit_request){.max_unused = {.unit = UNUSED_PER_MILLION}},
                                 &pruned));
}

/* Bob reads the source, and the guest gus and the user uma read only the copy. */
static void share_a_folder(caont_scheme scheme) {
    settings chosen = default_settings;
    chosen.scheme = scheme;
    chosen.keys = scheme == SCHEME_BASIC ? KEYS_CHUNK : KEYS_SEGMENT;
    OWNED(world) w = world_new(&chosen);
    SCOPED(session) bob = {0};
    world_add_user(w, "bob", "");
    world_add_user(w, "uma", "");
    add_guest(w, "gus");
    assert_ok(world_login(w, "bob", NULL, &bob));
    create_vault(&bob, "lab", NULL);
    create_vault(&bob, "shared", "gus or uma");
    bool has_attributes = write_folder_among_siblings();
    digest id = save_home(&bob);
    extent inside = extent_of_file(&bob, "lab", &id, "home/folder/small");
    extent outside = extent_of_file(&bob, "lab", &id, "home/folder-after");
    assert_int_equal(extents_share_package(&inside, &outside), chosen.keys == KEYS_SEGMENT);
    /* Bob first shares too much by mistake, and takes that back only afterwards. */
    assert_int_equal(copy_all(&bob, "lab", "shared", "home"), 1);
    assert_int_equal(copy_all(&bob, "lab", "shared", "home/folder"), 1);
    take_back_first_copy(&bob);

    /* The second copy takes most from the first, and the rest from a new bundle with a sibling in it. */
    set_small_files("home/folder/more", 1, 8);
    write_marked_file("home/folder-after", "OUTSIDE after a change", 400);
    save_home(&bob);
    forget_by_id(&bob, "lab", &id);
    assert_int_equal(copy_all(&bob, "lab", "shared", "home/folder"), 1);

    SCOPED(intruder) of_source = {.scheme = scheme};
    intruder_steal(&of_source, "bob");
    assert_opens(&of_source, outside_marks, COUNT(outside_marks));
    assert_opens(&of_source, attribute_marks, has_attributes ? COUNT(attribute_marks) : 0);
    static const char *const readers[] = {"gus", "uma"};
    for (size_t i = 0; i < COUNT(readers); i++) {
        SCOPED(intruder) thief = {.scheme = scheme};
        intruder_steal(&thief, readers[i]);
        assert_opens(&thief, inside_marks, COUNT(inside_marks));
        assert_true(intruder_finds_nothing(&thief, "OUTSIDE"));
        thief.spares_stubs = true;
        intruder_search(&thief);
        assert_int_equal(intruder_count_opened(&thief, "INSIDE small") > 0, scheme == SCHEME_BASIC);
    }

    SCOPED(history) copies = {0};
    assert_ok(history_load(&bob, "shared", may_read, &copies));
    forget_by_id(&bob, "shared", &copies.items.at[0].root.id);
    assert_second_reader_restores_folder();
}

TEST(the_readers_of_a_copied_folder_open_nothing_from_outside_it) {
    share_a_folder(SCHEME_ENHANCED);
}

TEST(not_even_in_the_scheme_in_which_a_key_k_opens_a_package) {
    share_a_folder(SCHEME_BASIC);
}

/* Forged origins and keys. */

static history_item *open_latest(session *by, const char *vault_name, history *h) {
    history_item *item;
    assert_ok(history_load(by, vault_name, may_read, h));
    assert_ok(history_find(h, LATEST_NAME, &item));
    assert_ok(history_open(item));
    return item;
}

/* Bob saves "data" to that vault, in a snapshot whose summary says more than it should. */
static digest forge(const char *vault_name, const summary_origin *origin, const summary_rewrite *rewrite) {
    SCOPED(history) h = {0};
    digest donor = save_path(ward.bob, vault_name, "data");
    history_item *item = open_latest(ward.bob, vault_name, &h);
    OWNED(snapshot_source) from = existing_tree_source_new(&item->summary);
    writer_options options = {
        .host = "bob", .tags = &(strings){0}, .time = item->root.time, .origin = origin, .rewrite = rewrite};
    backup_report report = {0};
    assert_ok(snapshot_write_from(from, ward.bob, item->v, &options, &report));
    forget_by_id(ward.admin, vault_name, &donor);
    return report.snapshot;
}

/* Ann saves "data" to her own vault. This returns what a copy of that would say. */
static summary_origin save_original(void) {
    return (summary_origin){.maker = "ann",
                            .repository = ward.ann->roster->repository,
                            .snapshot = save_path(ward.ann, "ann", "data")};
}

TEST(a_writers_forged_origin_keeps_nothing_from_being_copied) {
    summary_origin origin = save_original();
    forge("lab", &origin, NULL);
    assert_int_equal(copy_all(ward.ann, "ann", "lab", NULL), 1);
    assert_int_equal(copy_all(ward.ann, "ann", "lab", NULL), 0);
}

TEST(nor_does_it_once_the_owner_has_signed_a_stand_in) {
    summary_origin origin = save_original();
    forge("lab", &origin, NULL);
    assert_ok(rewrite_patient(ward.ann, "lab", true));
    assert_int_equal(copy_all(ward.ann, "ann", "lab", NULL), 1);
}

TEST(nor_does_one_that_the_owner_of_another_source_has_forged) {
    SCOPED(vault) bobs = {0};
    summary_origin origin = save_original();
    assert_ok(vault_create(ward.bob, "bob", &(vault_change){.readers = "ann"}, &bobs));
    forge("bob", &origin, NULL);
    assert_int_equal(copy_all(ward.ann, "bob", "lab", NULL), 1);
    assert_int_equal(copy_all(ward.ann, "bob", "lab", NULL), 0);
    assert_int_equal(copy_all(ward.ann, "ann", "lab", NULL), 1);
}

TEST(a_writers_own_copy_still_counts_for_them_after_the_owner_has_rewritten_it) {
    save_path(ward.bob, "bob", "data");
    assert_int_equal(copy_all(ward.bob, "bob", "lab", NULL), 1);
    assert_ok(rewrite_patient(ward.ann, "lab", true));
    assert_int_equal(copy_all(ward.bob, "bob", "lab", NULL), 0);
}

TEST(a_writers_forged_rewrite_key_gets_no_original_forgotten_without_a_stand_in) {
    SCOPED(history) before = {0};
    SCOPED(patterns) excludes = {0};
    save_data(ward.ann);
    assert_ok(patterns_add(&excludes, "*patient", false));
    summary_rewrite claim = {.by = "ann",
                             .key = rewrite_key(open_latest(ward.ann, "lab", &before), &excludes)};
    delete_patient_files();
    digest forged = forge("lab", NULL, &claim);
    assert_ok(rewrite_patient(ward.ann, "lab", true));
    forget_by_id(ward.ann, "lab", &forged);
    assert_others_restore("lab", 1);
}

/* Forged extents. */

DEFINE_OWNED(hostile, hostile_free)

/* Mallory saves other bytes under the fingerprint of data/000. */
static hostile *hostile_with_poison(void) {
    hostile *h = hostile_new();
    SCOPED(buf) honest = {0};
    SCOPED(buf) poison = {0};
    set_small_files("data", 1, 1);
    set_small_files("poison", 2, 1);
    assert_ok(file_read("data/000", MIB, &honest));
    assert_ok(file_read("poison/000", MIB, &poison));
    extent x = hostile_chunk(h, buf_span(&poison), poison.n);
    x.chunk.fingerprint = sha256(buf_span(&honest));
    digest top = LISTING(h, large_file("a", hostile_recipe(h, &x, 1), x.size), tiny_file("patient"));
    digest summary_id = hostile_summary(h, &top);
    snapshot root = hostile_sign(h, &summary_id, 1000);
    hostile_commit(h, &root);
    return h;
}

static void assert_backs_up_whole(session *by, const char *vault_name) {
    digest id = save_path(by, vault_name, "data");
    assert_restores(by, vault_name, &id, "data");
}

TEST(the_owners_cache_does_not_trust_the_extents_of_a_snapshot_that_she_has_rewritten) {
    OWNED(hostile) h = hostile_with_poison();
    SCOPED(session) ann = {0};
    SCOPED(history) saved = {0};
    assert_ok(world_login(h->w, "ann", NULL, &ann));
    assert_ok(rewrite_patient(&ann, "ann", true));
    assert_int_equal(open_latest(&ann, "ann", &saved)->root.signer, ann.self->slot);
    assert_backs_up_whole(&ann, "ann");
}

TEST(nor_those_of_one_that_she_has_copied) {
    OWNED(hostile) h = hostile_with_poison();
    SCOPED(session) ann = {0};
    assert_ok(world_login(h->w, "ann", NULL, &ann));
    create_vault(&ann, "archive", NULL);
    transfer copied = {0};
    copy_options options = {.vault_name = "ann", .to_vault_name = "archive"};
    assert_status(copy_snapshots(&ann, &ann, &options, &copied), ERR_DAMAGED);
    assert_true(copied.done.n == 1 && copied.done.at[0].lost == 1);
    transfer_free(&copied);
    assert_backs_up_whole(&ann, "archive");
}

RUN_TESTS(cmocka_unit_test(the_readers_of_a_copied_folder_open_nothing_from_outside_it),
          cmocka_unit_test(not_even_in_the_scheme_in_which_a_key_k_opens_a_package),
          IN_WARD(a_writers_forged_origin_keeps_nothing_from_being_copied),
          IN_WARD(nor_does_it_once_the_owner_has_signed_a_stand_in),
          IN_WARD(nor_does_one_that_the_owner_of_another_source_has_forged),
          IN_WARD(a_writers_own_copy_still_counts_for_them_after_the_owner_has_rewritten_it),
          IN_WARD(a_writers_forged_rewrite_key_gets_no_original_forgotten_without_a_stand_in),
          cmocka_unit_test(the_owners_cache_does_not_trust_the_extents_of_a_snapshot_that_she_has_rewritten),
          cmocka_unit_test(nor_those_of_one_that_she_has_copied))
