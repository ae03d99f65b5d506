/* Which files a backup bundles. unit/test_grouper.c has the rules themselves. */
#include "client/read/history.h"
#include "client/read/walk.h"
#include "client/requests.h"
#include "support/bundled.h"
#include "support/check.h"

static uint64_t container_bytes(world *w) {
    totals_reply totals;
    assert_ok(ask_totals(w->admin.storage, &totals));
    return totals.container_bytes;
}

static uint32_t bundle_size_of(world *w, const char *path) {
    backup_report report = {0};
    assert_ok(backup_path(&w->admin, "first", "data", &report));
    return extent_of_file(&w->admin, "first", &report.snapshot, path).chunk.bundle_size;
}

static world *world_with_vault(const settings *chosen) {
    world *w = world_new(chosen);
    SCOPED(vault) made = {0};
    assert_ok(vault_create(&w->admin, "first", &(vault_change){0}, &made));
    return w;
}

TEST(equal_trees_give_equal_packages_with_any_number_of_threads) {
    OWNED(world) w = world_with_vault(NULL);
    rng sizes = {.state = 1};
    for (size_t i = 0; i < 400; i++) {
        AUTO_FREE char *path = xprintf("data/%zu/%zu", i % 7, i);
        write_text_file(path, i % 350, i % 100 ? 200 + rng_below(&sizes, 16 * KIB) : 600 * KIB);
    }
    w->admin.threads = 1;
    assert_true(bundle_size_of(w, "data/1/1") > 0);
    uint64_t stored = container_bytes(w);

    SCOPED(vault) second = {0};
    backup_report report = {0};
    w->admin.threads = 5;
    assert_ok(vault_create(&w->admin, "second", &(vault_change){0}, &second));
    assert_ok(backup_path(&w->admin, "second", "data", &report));
    assert_true(report.bytes_uploaded > MIB);
    assert_int_equal(container_bytes(w), stored);
}

TEST(files_that_change_among_others_are_stored_alone) {
    OWNED(world) w = world_with_vault(NULL);
    set_small_files("data", 1, 40);
    assert_int_equal(bundle_size_of(w, "data/010"), 40 * SMALL_FILE_BYTES);
    write_text_file("data/010", 2, 500);
    write_text_file("data/030", 3, 500);
    assert_int_equal(bundle_size_of(w, "data/010"), 0);
}

TEST(some_repositories_have_no_bundles) {
    settings uncompressed = default_settings, key_per_chunk = default_settings;
    uncompressed.compression = 0;
    key_per_chunk.keys = KEYS_CHUNK;
    const settings *const chosen[] = {&uncompressed, &key_per_chunk, &default_settings};
    for (size_t i = 0; i < COUNT(chosen); i++) {
        world_use_format(chosen[i] == &default_settings ? FORMAT_1 : FORMAT_2);
        OWNED(world) w = world_with_vault(chosen[i]);
        set_small_files("data", 1, 3);
        assert_int_equal(bundle_size_of(w, "data/001"), 0);
    }
    world_use_format(FORMAT_NEWEST);
}

static status note_kind(void *has_kind, const digest *id, const object *o, const digest *place) {
    (void)id, (void)place;
    ((bool *)has_kind)[o->kind] = true;
    return OK;
}

static bool holds_its_recipe(world *w, const char *directory) {
    bool has_kind[OBJECT_DIRECTORY_WITH_RECIPE + 1] = {0};
    SCOPED(vault) v = {0};
    SCOPED(history) h = {0};
    SCOPED(node) found = {0};
    assert_ok(backup_path(&w->admin, "first", directory, NULL));
    assert_ok(vault_open(&w->admin, "first", &v));
    assert_ok(history_add(&h, &v));
    history_item *newest = &h.items.at[h.items.n - 1];
    assert_ok(history_open(newest));
    SCOPED(object_reader) objects = {.v = &v, .watch = note_kind, .context = has_kind};
    AUTO_FREE char *path = xprintf("%s/%s/000", w->root, directory);
    assert_ok(tree_resolve(&objects, &newest->summary.root, path, &found));
    assert_true(has_kind[OBJECT_DIRECTORY_WITH_RECIPE] != has_kind[OBJECT_RECIPE]);
    return has_kind[OBJECT_DIRECTORY_WITH_RECIPE];
}

TEST(the_bytes_of_tiny_files_are_never_compressed_with_a_listing) {
    OWNED(world) w = world_with_vault(NULL);
    set_small_files("data", 1, 3);
    assert_true(holds_its_recipe(w, "data"));
    write_text_file("data/tiny", 1, INLINE_MAX);
    assert_false(holds_its_recipe(w, "data"));
}

RUN_TESTS(cmocka_unit_test(the_bytes_of_tiny_files_are_never_compressed_with_a_listing),
          cmocka_unit_test(equal_trees_give_equal_packages_with_any_number_of_threads),
          cmocka_unit_test(files_that_change_among_others_are_stored_alone),
          cmocka_unit_test(some_repositories_have_no_bundles))
