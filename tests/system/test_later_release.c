/* A repository that this release shares with a later one, which knows more versions of every structure. The
 * process plays each in turn, and `reed` in a shell is always this release. */
#include "base/stored_versions.h"
#include "client/read/object_reader.h"
#include "client/rekey.h"
#include "client/upkeep/check.h"
#include "support/check.h"
#include "support/hostile.h"

DEFINE_OWNED(hostile, hostile_free)

/* A release is named by the newest version that it knows. */
typedef enum { THIS_RELEASE = FORMAT_NEWEST, LATER_RELEASE } release;

static release playing;

/* This takes the place of the product's table. */
version_range known_versions(stored_kind kind) {
    (void)kind;
    return (version_range){.oldest = 1, .newest = (uint8_t)playing};
}

/* Ann owns the vault. Each step logs her in afresh, so that nothing is left in memory from the other release.
 */
static void log_in(const hostile *writer, release as, session *ann) {
    playing = as;
    assert_ok(world_login(writer->w, "ann", NULL, ann));
}

static hostile *start_as_later_release(void) {
    playing = LATER_RELEASE;
    return hostile_new();
}

typedef struct {
    digest id, directory;
} saved_snapshot;

/* A summary, a directory, and a recipe for its one file. Only the directory has the given version. */
static saved_snapshot save(hostile *writer, uint8_t directory_version, uint8_t snapshot_version) {
    SCOPED(object) directory = {.kind = OBJECT_DIRECTORY, .version = directory_version};
    entry file = tiny_file("file");
    extent content = {.kind = EXTENT_INLINE, .size = 1, .bytes = "x"};
    buf_var(&directory.content, true);
    vec_add(&directory.objects, hostile_recipe(writer, &content, 1));
    entry_write(&file, directory_version, &directory.content);

    saved_snapshot saved = {.directory = hostile_object(writer, &directory, NULL)};
    digest summary_id = hostile_summary(writer, &saved.directory);
    snapshot root = hostile_sign(writer, &summary_id, 0);
    root.version = snapshot_version;
    snapshot_sign(&root, &writer->s.me.sign);
    hostile_commit(writer, &root);
    saved.id = root.id;
    return saved;
}

static STATUS rekey_actively(const hostile *writer, release as, rekey_report *report) {
    SCOPED(session) ann = {0};
    SCOPED(vault) v = {0};
    log_in(writer, as, &ann);
    TRY(vault_open(&ann, "ann", &v));
    return vault_rekey(&v, &(vault_change){0}, report);
}

static STATUS list(const hostile *writer, release as) {
    SCOPED(session) ann = {0};
    SCOPED(history) h = {0};
    log_in(writer, as, &ann);
    status result = history_load(&ann, NULL, may_read, &h);
    assert_int_equal(h.damaged, 0);
    return result;
}

static const check_options repair_all = {.repair = true, .parts = 1, .per_million = CHECK_ALL_DATA};

/* It must find no damage. */
static STATUS repair(const hostile *writer, release as) {
    SCOPED(session) ann = {0};
    SCOPED(check_report) report = {0};
    log_in(writer, as, &ann);
    status result = check_run(&ann, &repair_all, &report);
    assert_int_equal(report.problem_count, 0);
    assert_int_equal(report.repaired, 0);
    assert_int_equal(report.damaged.n, 0);
    return result;
}

static void assert_whole(const hostile *writer, const saved_snapshot *saved, uint8_t directory_version) {
    SCOPED(session) ann = {0};
    SCOPED(vault) v = {0};
    log_in(writer, LATER_RELEASE, &ann);
    assert_ok(restore_path(&ann, "ann", &saved->id, "/file", "restored"));
    assert_int_equal(shell("[ \"$(cat $(find restored -type f))\" = x ] && rm -r restored"), 0);
    assert_ok(vault_open(&ann, "ann", &v));
    SCOPED(object_reader) objects = {.v = &v};
    SCOPED(object) directory = {0};
    assert_ok(object_reader_get(&objects, &saved->directory, NULL, &directory));
    assert_int_equal(directory.version, directory_version);
}

#define LIST_BLOBS "find repo -mindepth 2 -type f | sort | xargs sha256sum"

static void remember_blobs(void) {
    assert_int_equal(shell(LIST_BLOBS " >blobs"), 0);
}

static void assert_blobs_unchanged(void) {
    assert_int_equal(shell(LIST_BLOBS " | diff - blobs"), 0);
}

/* Those of the epoch in which the writer saved its snapshots. */
static int count_old_packs(const hostile *writer) {
    return shell("exit $(find repo/objects -name '%010u-*' | wc -l)", writer->key.epoch);
}

static void change_version_of_only_snapshot(void) {
    assert_int_equal(
        shell("printf '\\%03o' | dd of=$(echo repo/snapshots/*/*) bs=1 seek=4 conv=notrunc status=none",
              LATER_RELEASE),
        0);
}

static void change_version_of_only_pack(void) {
    assert_int_equal(
        shell("pack=$(echo repo/objects/*/*); truncate -s -1 $pack; printf '\\%03o' >>$pack", LATER_RELEASE),
        0);
}

/* What this release's repair finds and mends. */
static check_report repair_damage(const hostile *writer) {
    SCOPED(session) ann = {0};
    check_report report = {0};
    log_in(writer, THIS_RELEASE, &ann);
    assert_ok(check_run(&ann, &repair_all, &report));
    return report;
}

static void assert_recover_refuses(void) {
    assert_int_equal(shell("reed recover -r repo 2>&1 | grep -q 'from a newer reed'"), 0);
}

TEST(a_later_release_rekeys_both_versions_and_keeps_them) {
    OWNED(hostile) writer = start_as_later_release();
    saved_snapshot old = save(writer, FORMAT_1, FORMAT_1);
    saved_snapshot later = save(writer, LATER_RELEASE, LATER_RELEASE);
    SCOPED(rekey_report) report = {0};
    assert_ok(rekey_actively(writer, LATER_RELEASE, &report));
    assert_int_equal(report.objects, 6);
    assert_int_equal(report.unopenable, 0);
    assert_int_equal(count_old_packs(writer), 0);
    assert_ok(list(writer, LATER_RELEASE));
    assert_ok(repair(writer, LATER_RELEASE));
    assert_whole(writer, &old, FORMAT_1);
    assert_whole(writer, &later, LATER_RELEASE);
}

TEST(an_active_rekey_leaves_a_later_object_and_does_all_the_rest) {
    OWNED(hostile) writer = start_as_later_release();
    saved_snapshot later = save(writer, LATER_RELEASE, FORMAT_1);
    saved_snapshot old = save(writer, FORMAT_1, FORMAT_1);
    SCOPED(rekey_report) report = {0};
    assert_status(rekey_actively(writer, THIS_RELEASE, &report), ERR_NEWER);
    assert_message("Upgrade reed");
    assert_int_equal(report.objects, 5);
    assert_int_equal(report.unopenable, 0);
    assert_int_equal(count_old_packs(writer), 1);
    assert_whole(writer, &later, LATER_RELEASE);

    SCOPED(rekey_report) after_upgrade = {0};
    assert_ok(rekey_actively(writer, LATER_RELEASE, &after_upgrade));
    assert_int_equal(count_old_packs(writer), 0);
    assert_whole(writer, &old, FORMAT_1);
    assert_whole(writer, &later, LATER_RELEASE);
}

TEST(an_active_rekey_goes_on_past_a_whole_batch_of_later_objects) {
    OWNED(hostile) writer = start_as_later_release();
    enum { LATER_OBJECTS = 3 };
    for (uint64_t seed = 0; seed < LATER_OBJECTS; seed++) {
        SCOPED(object) large = {.kind = OBJECT_RECIPE, .version = LATER_RELEASE};
        rng_fill(&(rng){seed}, buf_extend(&large.content, OBJECT_MAX_CONTENT), OBJECT_MAX_CONTENT);
        hostile_object(writer, &large, NULL);
    }
    save(writer, FORMAT_1, FORMAT_1);
    /* Packs are offered in order of epoch, so those of the next come after all the later objects. */
    SCOPED(session) ann = {0};
    SCOPED(vault) v = {0};
    SCOPED(rekey_report) lazy = {0};
    log_in(writer, THIS_RELEASE, &ann);
    assert_ok(vault_open(&ann, "ann", &v));
    assert_ok(vault_rekey(&v, &(vault_change){.lazy = true}, &lazy));
    write_random_file("data/file", 1, KIB);
    backup_report saved = {0};
    assert_ok(backup_path(&ann, "ann", "data", &saved));
    assert_int_equal(shell("ls repo/objects/*/%010u-* >/dev/null", lazy.epoch), 0);

    SCOPED(rekey_report) report = {0};
    assert_status(rekey_actively(writer, THIS_RELEASE, &report), ERR_NEWER);
    assert_int_equal(shell("! ls repo/objects/*/%010u-* 2>/dev/null", lazy.epoch), 0);
}

TEST(a_rotten_version_byte_does_not_hold_up_an_active_rekey) {
    OWNED(hostile) writer = start_as_later_release();
    save(writer, FORMAT_1, FORMAT_1);
    assert_int_equal(
        shell("printf '\\%03o' | dd of=$(echo repo/objects/*/*) conv=notrunc status=none", LATER_RELEASE), 0);
    SCOPED(rekey_report) report = {0};
    assert_ok(rekey_actively(writer, THIS_RELEASE, &report));
    assert_int_equal(report.unopenable, 1);
    assert_int_equal(count_old_packs(writer), 0);
}

TEST(repair_and_recover_leave_a_later_object) {
    OWNED(hostile) writer = start_as_later_release();
    saved_snapshot later = save(writer, LATER_RELEASE, FORMAT_1);
    remember_blobs();
    assert_status(repair(writer, THIS_RELEASE), ERR_NEWER);
    assert_blobs_unchanged();
    assert_whole(writer, &later, LATER_RELEASE);
    assert_recover_refuses();
    assert_blobs_unchanged();
}

TEST(a_later_snapshot_is_neither_hidden_nor_harmed) {
    OWNED(hostile) writer = start_as_later_release();
    saved_snapshot later = save(writer, FORMAT_1, LATER_RELEASE);
    remember_blobs();
    assert_status(list(writer, THIS_RELEASE), ERR_NEWER);
    assert_status(repair(writer, THIS_RELEASE), ERR_NEWER);
    assert_blobs_unchanged();
    /* A rekey has no need to read a snapshot that the catalog knows. */
    SCOPED(rekey_report) report = {0};
    assert_ok(rekey_actively(writer, THIS_RELEASE, &report));
    assert_whole(writer, &later, FORMAT_1);
}

TEST(a_later_snapshot_that_the_catalog_lacks_stops_a_prune) {
    OWNED(hostile) writer = start_as_later_release();
    save(writer, FORMAT_1, LATER_RELEASE);
    assert_int_equal(shell("sqlite3 repo/catalog.db 'DELETE FROM snapshots'"), 0);
    remember_blobs();
    assert_int_equal(shell("reed -i ann.id prune 2>&1 | grep -q 'from a newer reed'"), 0);
    assert_blobs_unchanged();
}

static void rekey_into_later_record(const hostile *writer) {
    SCOPED(session) ann = {0};
    SCOPED(vault) v = {0};
    SCOPED(rekey_report) report = {0};
    log_in(writer, LATER_RELEASE, &ann);
    assert_ok(vault_open(&ann, "ann", &v));
    /* A new record takes the version of the one before. */
    v.records.at[v.records.n - 1].version = LATER_RELEASE;
    assert_ok(vault_rekey(&v, &(vault_change){.lazy = true}, &report));
    assert_int_equal(vault_head(&v)->bytes.p[4], LATER_RELEASE);
}

TEST(a_vault_with_a_later_record_is_left_alone) {
    OWNED(hostile) writer = start_as_later_release();
    saved_snapshot saved = save(writer, FORMAT_1, FORMAT_1);
    rekey_into_later_record(writer);
    remember_blobs();
    SCOPED(rekey_report) report = {0};
    assert_status(rekey_actively(writer, THIS_RELEASE, &report), ERR_NEWER);
    assert_status(list(writer, THIS_RELEASE), ERR_NEWER);
    assert_status(repair(writer, THIS_RELEASE), ERR_NEWER);
    assert_blobs_unchanged();
    assert_whole(writer, &saved, FORMAT_1);
}

TEST(repair_leaves_a_later_pack) {
    OWNED(hostile) writer = start_as_later_release();
    save(writer, FORMAT_1, FORMAT_1);
    change_version_of_only_pack();
    remember_blobs();
    assert_status(repair(writer, THIS_RELEASE), ERR_NEWER);
    assert_blobs_unchanged();
    assert_ok(repair(writer, LATER_RELEASE));
}

TEST(a_rotten_version_byte_of_a_snapshot_is_mended) {
    OWNED(hostile) writer = start_as_later_release();
    save(writer, FORMAT_1, FORMAT_1);
    remember_blobs();
    change_version_of_only_snapshot();
    SCOPED(check_report) report = repair_damage(writer);
    assert_int_equal(report.repaired, 1);
    assert_blobs_unchanged();
}

TEST(a_rotten_stray_snapshot_or_trailer_does_not_hold_up_an_active_rekey) {
    OWNED(hostile) writer = start_as_later_release();
    save(writer, FORMAT_1, FORMAT_1);
    assert_int_equal(shell("sqlite3 repo/catalog.db 'DELETE FROM snapshots'"), 0);
    change_version_of_only_snapshot();
    change_version_of_only_pack();
    SCOPED(rekey_report) report = {0};
    assert_ok(rekey_actively(writer, THIS_RELEASE, &report));
    assert_int_equal(report.objects, 3);
    assert_int_equal(count_old_packs(writer), 0);
}

TEST(the_version_of_a_pack_hides_no_damage_in_it) {
    OWNED(hostile) writer = start_as_later_release();
    save(writer, FORMAT_1, FORMAT_1);
    change_version_of_only_pack();
    assert_int_equal(
        shell("printf damage | dd of=$(echo repo/objects/*/*) bs=1 seek=99 conv=notrunc status=none"), 0);
    SCOPED(check_report) report = repair_damage(writer);
    assert_int_equal(report.damaged.n, 1);
}

RUN_TESTS(cmocka_unit_test(a_later_release_rekeys_both_versions_and_keeps_them),
          cmocka_unit_test(an_active_rekey_leaves_a_later_object_and_does_all_the_rest),
          cmocka_unit_test(an_active_rekey_goes_on_past_a_whole_batch_of_later_objects),
          cmocka_unit_test(a_rotten_version_byte_does_not_hold_up_an_active_rekey),
          cmocka_unit_test(repair_and_recover_leave_a_later_object),
          cmocka_unit_test(a_later_snapshot_is_neither_hidden_nor_harmed),
          cmocka_unit_test(a_later_snapshot_that_the_catalog_lacks_stops_a_prune),
          cmocka_unit_test(a_vault_with_a_later_record_is_left_alone),
          cmocka_unit_test(repair_leaves_a_later_pack),
          cmocka_unit_test(a_rotten_version_byte_of_a_snapshot_is_mended),
          cmocka_unit_test(a_rotten_stray_snapshot_or_trailer_does_not_hold_up_an_active_rekey),
          cmocka_unit_test(the_version_of_a_pack_hides_no_damage_in_it))
