/* A new cache learns from other signers' snapshots, and a hostile signer gains nothing by that. */
#include "base/file.h"
#include "client/backup/cache/cache.h"
#include "client/read/cursor.h"
#include "support/bundled.h"
#include "support/check.h"
#include "support/hostile.h"

DEFINE_OWNED(hostile, hostile_free)

/* Each job's newest snapshot counts. */
static void commit_job(hostile *h, uint8_t job, digest top) {
    digest summary_id = hostile_summary(h, &top);
    snapshot root = hostile_sign(h, &summary_id, 1000);
    root.paths.b[0] = job;
    snapshot_sign(&root, &h->s.me.sign);
    hostile_commit(h, &root);
}

static extent chunk_of_file(hostile *h, const char *path) {
    SCOPED(buf) bytes = {0};
    assert_ok(file_read(path, MIB, &bytes));
    return hostile_chunk(h, buf_span(&bytes), bytes.n);
}

static entry file_of(hostile *h, const char *name, const extent *x) {
    return large_file(name, hostile_recipe(h, x, 1), x->size);
}

TEST(a_hint_is_used_only_if_it_gives_the_chunk) {
    OWNED(hostile) h = hostile_new();
    set_small_files("data", 1, 3);
    set_small_files("poison", 2, 1);
    extent honest = chunk_of_file(h, "data/000");
    extent poisoned = chunk_of_file(h, "poison/000");
    poisoned.chunk.fingerprint = chunk_of_file(h, "data/001").chunk.fingerprint;
    extent unopenable = chunk_of_file(h, "data/002");
    unopenable.chunk.stub.b[0] ^= 1;
    commit_job(
        h, 0, LISTING(h, file_of(h, "a", &honest), file_of(h, "b", &poisoned), file_of(h, "c", &unopenable)));

    SCOPED(session) ann = {0};
    backup_report report = {0};
    assert_ok(world_login(h->w, "ann", NULL, &ann));
    assert_ok(backup_path(&ann, "ann", "data", &report));
    assert_ok(restore_path(&ann, "ann", &report.snapshot, "data", "out"));
    assert_int_equal(shell("diff -r data out"), 0);
    extent used = extent_of_file(&ann, "ann", &report.snapshot, "data/000");
    assert_true(digest_equal(&used.chunk.package, &honest.chunk.package));
}

/* If the cache had it for both, two equal directories would get one object, which no reader accepts. */
TEST(a_directory_that_is_offered_for_two_places_is_taken_for_one) {
    OWNED(hostile) h = hostile_new();
    SCOPED(object) directory = {.kind = OBJECT_DIRECTORY};
    entry link = symlink_to("link", "target");
    buf_var(&directory.content, false);
    entry_write(&link, h->version, &directory.content);
    digest id = hostile_object(h, &directory, NULL);
    static const char *const names[] = {"a", "b"};
    for (size_t i = 0; i < COUNT(names); i++)
        commit_job(h, (uint8_t)i, LISTING(h, directory_of(names[i], id)));

    SCOPED(session) ann = {0};
    SCOPED(vault) v = {0};
    assert_ok(world_login(h->w, "ann", NULL, &ann));
    assert_ok(vault_open(&ann, "ann", &v));
    OWNED(cache) c = cache_open(&v, &(label){0});
    assert_ok(cache_rebuild(c, &v));
    size_t places = 0;
    for (size_t i = 0; i < COUNT(names); i++) {
        digest place = place_of(&(digest){0}, span_text(names[i]));
        digest key = cache_object_key(&directory, &place);
        places += cache_get_object(c, &key, &id, &(object_salt){0}) == CACHED_YES;
    }
    assert_int_equal(places, 1);
}

TEST(a_file_of_endlessly_repeated_recipes_does_not_hold_up_another_s_backup) {
    enum { FAN_OUT = 1024, LEVELS = 4 };
    OWNED(hostile) h = hostile_new();
    set_small_files("data", 1, 1);
    extent x = chunk_of_file(h, "data/000");
    branch part = {.object = hostile_recipe(h, &x, FAN_OUT), .size = FAN_OUT * x.size};
    for (int level = 0; level < LEVELS; level++)
        part = (branch){.object = hostile_index(h, OBJECT_RECIPE_INDEX, &part, FAN_OUT),
                        .size = FAN_OUT * part.size};
    commit_job(h, 0, LISTING(h, large_file("endless", part.object, part.size)));

    SCOPED(session) ann = {0};
    backup_report report = {0};
    assert_ok(world_login(h->w, "ann", NULL, &ann));
    assert_ok(backup_path(&ann, "ann", "data", &report));
    assert_int_equal(report.bytes_uploaded, 0);
}

RUN_TESTS(cmocka_unit_test(a_hint_is_used_only_if_it_gives_the_chunk),
          cmocka_unit_test(a_directory_that_is_offered_for_two_places_is_taken_for_one),
          cmocka_unit_test(a_file_of_endlessly_repeated_recipes_does_not_hold_up_another_s_backup))
