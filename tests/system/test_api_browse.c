/* What libreed's browsing can do and the command line cannot: reading at offsets, stopping, and paging. */
#include "base/file.h"
#include "support/check.h"
#include "support/world.h"

#include <stdio.h>
#include <unistd.h>

enum { MANY_ENTRIES = 6000, BLOCK = 16 * 1024 };
#define DATA_BYTES (3 * MIB)
#define HUGE_HOLE ((uint64_t)1 << 40)

static world *w;
static reed_session *opened;
static reed_snapshot *latest;

static char *saved_path(const char *name) {
    return xprintf("%s/data/%s", w->root, name);
}

static reed_file *open_saved(const char *name) {
    AUTO_FREE char *path = saved_path(name);
    reed_file *file;
    assert_ok(reed_file_open(NULL, latest, path, &file));
    return file;
}

/* Reads the range from the snapshot. If that succeeds, it must give what the original file has there. */
static status read_and_compare(reed_file *file, const char *name, uint64_t offset, size_t size) {
    AUTO_FREE char *path = saved_path(name);
    AUTO_FREE uint8_t *expected = xcalloc(1, size + 1);
    FILE *original = fopen(path, "rb");
    assert_non_null(original);
    ssize_t expected_size = pread(fileno(original), expected, size, (off_t)offset);
    fclose(original);

    AUTO_FREE uint8_t *found = xcalloc(1, size + 1);
    memset(found, 0xAA, size + 1);
    size_t found_size;
    status result = reed_file_read(NULL, file, offset, found, size, &found_size);
    if (result == OK)
        assert_int_equal(found_size, expected_size);
    assert_memory_equal(found, expected, found_size);
    assert_int_equal(found[found_size], 0xAA);
    return result;
}

TEST(a_file_reads_the_same_at_any_offset) {
    reed_file *file = open_saved("random");
    assert_int_equal(reed_file_size(file), DATA_BYTES);
    assert_ok(read_and_compare(file, "random", 0, DATA_BYTES));
    /* These reads cover every byte and have an odd size, so one of them crosses each end of a chunk. */
    for (uint64_t offset = 0; offset < DATA_BYTES; offset += 4099)
        assert_ok(read_and_compare(file, "random", offset, 4101));
    rng random = {1};
    for (int i = 0; i < 200; i++)
        assert_ok(
            read_and_compare(file, "random", rng_below(&random, DATA_BYTES), rng_below(&random, 200000)));
    reed_file_close(file);
}

TEST(a_read_is_short_only_at_the_end) {
    const char *const names[] = {"empty", "inline", "small", "random"};
    for (size_t i = 0; i < COUNT(names); i++) {
        reed_file *file = open_saved(names[i]);
        uint64_t size = reed_file_size(file);
        assert_ok(read_and_compare(file, names[i], size / 2, (size_t)size + 1));
        assert_ok(read_and_compare(file, names[i], size, 10));
        assert_ok(read_and_compare(file, names[i], size + 1, 10));
        assert_ok(read_and_compare(file, names[i], 0, 0));
        uint8_t bytes[10];
        size_t count = 1;
        assert_ok(reed_file_read(NULL, file, UINT64_MAX, bytes, sizeof bytes, &count));
        assert_int_equal(count, 0);
        reed_file_close(file);
    }
}

TEST(holes_read_as_zeros) {
    reed_file *file = open_saved("sparse");
    assert_int_equal(reed_file_size(file), HUGE_HOLE + 2 * MIB);
    const uint64_t edges[] = {HUGE_HOLE + 2 * MIB, HUGE_HOLE + 5000, HUGE_HOLE,
                              HUGE_HOLE / 2,       MIB + 5000,       MIB};
    for (size_t i = 0; i < COUNT(edges); i++) {
        assert_ok(read_and_compare(file, "sparse", edges[i] - 1, 2));
        assert_ok(read_and_compare(file, "sparse", edges[i] - 10000, 2 * MIB));
    }
    assert_ok(read_and_compare(file, "sparse", 0, 3 * MIB));
    reed_file_close(file);
}

TEST(stat_describes_a_path_and_only_a_regular_file_opens) {
    AUTO_FREE char *link_path = saved_path("link");
    AUTO_FREE char *missing_path = saved_path("missing");
    AUTO_RESULT reed_entry *found = NULL;
    assert_status(reed_stat(NULL, latest, missing_path, &found), ERR_NOT_FOUND);
    assert_null(found);
    assert_ok(reed_stat(NULL, latest, link_path, &found));
    assert_int_equal(found->type, REED_ENTRY_SYMLINK);
    assert_string_equal(found->path, link_path);
    assert_string_equal(found->name, "link");
    assert_string_equal(found->target, "random");

    reed_file *file;
    assert_status(reed_file_open(NULL, latest, link_path, &file), ERR_USAGE);
    assert_status(reed_file_open(NULL, latest, NULL, &file), ERR_USAGE);
    assert_status(reed_file_open(NULL, latest, missing_path, &file), ERR_NOT_FOUND);
    assert_null(file);
}

TEST(an_open_snapshot_describes_itself) {
    AUTO_RESULT reed_snapshot_info *info = NULL;
    assert_ok(reed_snapshot_get_info(NULL, latest, &info));
    reed_id id = reed_snapshot_id(latest);
    assert_memory_equal(&info->id, &id, sizeof id);
    assert_true(info->has_summary);
    assert_string_equal(info->user, reed_session_member(opened));
    assert_int_equal(info->tags.count, 1);
    assert_string_equal(info->tags.items[0], "second");
}

/* What a callback is to do, and what it has seen. */
typedef struct {
    size_t stop_at;      /* the number of the call that ends the list; 0 for none */
    reed_status failure; /* if set, that call fails */
    const char *skipped; /* the name of a directory */
    size_t calls;
    char last_name[64];
} callback_script;

static reed_status count_call(callback_script *l, reed_next *next) {
    l->calls++;
    if (l->calls != l->stop_at)
        return REED_OK;
    if (l->failure)
        return reed_set_error(l->failure, "the callback says so");
    *next = REED_NEXT_STOP;
    return REED_OK;
}

static reed_status on_entry(void *context, const reed_entry *found, reed_next *next) {
    callback_script *l = context;
    snprintf(l->last_name, sizeof l->last_name, "%s", found->name);
    if (l->skipped && strcmp(found->name, l->skipped) == 0)
        *next = REED_NEXT_SKIP;
    return count_call(l, next);
}

static reed_status on_match(void *context, const reed_snapshot_info *info, const reed_entry *found,
                            reed_next *next) {
    assert_true(info->has_summary);
    return on_entry(context, found, next);
}

static reed_status on_snapshot(void *context, const reed_snapshot_info *info, reed_next *next) {
    (void)info;
    return count_call(context, next);
}

static reed_status on_change(void *context, const reed_change *change, reed_next *next) {
    (void)change;
    return count_call(context, next);
}

static status walk_data(callback_script *l) {
    AUTO_FREE char *path = saved_path("");
    AUTO_RESULT reed_walk_result *result = NULL;
    status outcome = reed_walk(NULL, latest, path, on_entry, l, NULL, &result);
    assert_int_equal(result->entries, l->calls);
    assert_int_equal(result->damaged_paths, 0);
    return outcome;
}

TEST(a_walk_can_stop_or_skip_a_directory) {
    callback_script all = {0};
    callback_script skipping = {.skipped = "many"};
    callback_script stopping = {.stop_at = 50};
    assert_ok(walk_data(&all));
    assert_ok(walk_data(&skipping));
    assert_ok(walk_data(&stopping));
    assert_int_equal(skipping.calls, all.calls - MANY_ENTRIES);
    assert_string_equal(skipping.last_name, all.last_name);
    assert_int_equal(stopping.calls, 50);
}

TEST(a_callback_that_fails_ends_the_walk_and_is_not_taken_for_damage) {
    callback_script failing = {.stop_at = 50, .failure = REED_ERR_DAMAGED};
    assert_status(walk_data(&failing), ERR_DAMAGED);
    assert_string_equal(reed_last_error(), "the callback says so");
    assert_int_equal(failing.calls, 50);
}

TEST(the_other_lists_can_stop_too) {
    callback_script snapshots_seen = {.stop_at = 1};
    AUTO_RESULT reed_snapshot_list_result *listed = NULL;
    assert_ok(reed_snapshot_list(NULL, opened, on_snapshot, &snapshots_seen, NULL, &listed));
    assert_int_equal(listed->listed, 1);

    callback_script matches_seen = {.stop_at = 3};
    AUTO_RESULT reed_find_result *found = NULL;
    reed_patterns *wanted = reed_patterns_new();
    assert_ok(reed_patterns_add(NULL, wanted, "many", false));
    assert_ok(reed_find(NULL, opened, wanted, on_match, &matches_seen, NULL, &found));
    assert_int_equal(found->matches, 3);
    reed_patterns_free(wanted);

    callback_script changes_seen = {.stop_at = 3};
    AUTO_RESULT reed_diff_result *compared = NULL;
    AUTO_FREE char *many = saved_path("many");
    reed_diff_options options = {.struct_size = sizeof options, .after_path = many};
    assert_ok(reed_diff(NULL, latest, latest, on_change, &changes_seen, &options, &compared));
    assert_int_equal(compared->added + compared->removed + compared->changed, 3);
}

TEST(a_directory_is_listed_in_pages) {
    enum { PAGE = 250 };
    AUTO_FREE char *many = saved_path("many");
    callback_script l = {.stop_at = PAGE};
    reed_list_directory_options options = {.struct_size = sizeof options, .after = l.last_name};
    for (int listed = 0; listed <= MANY_ENTRIES; listed += PAGE) {
        AUTO_RESULT reed_walk_result *result = NULL;
        l.calls = 0;
        assert_ok(reed_list_directory(NULL, latest, many, on_entry, &l, &options, &result));
        assert_int_equal(result->entries, listed < MANY_ENTRIES ? PAGE : 0);
        AUTO_FREE char *expected = xprintf("%04d", LESSER(listed + PAGE, MANY_ENTRIES));
        assert_string_equal(l.last_name, expected);
    }
    AUTO_FREE char *file_path = saved_path("small");
    AUTO_RESULT reed_walk_result *result = NULL;
    assert_status(reed_list_directory(NULL, latest, file_path, on_entry, &l, NULL, &result), ERR_USAGE);
}

static reed_status read_each_file(void *context, const reed_entry *found, reed_next *next) {
    (void)next;
    if (found->type != REED_ENTRY_FILE)
        return REED_OK;
    reed_file *file = open_saved(found->name);
    assert_ok(read_and_compare(file, found->name, 0, BLOCK));
    reed_file_close(file);
    *(size_t *)context += 1;
    return REED_OK;
}

TEST(a_callback_may_use_the_session) {
    AUTO_FREE char *path = saved_path("");
    AUTO_RESULT reed_walk_result *result = NULL;
    size_t files = 0;
    assert_ok(reed_list_directory(NULL, latest, path, read_each_file, &files, NULL, &result));
    assert_int_equal(files, 5);
}

/* This one damages the repository, so it comes last. */
TEST(damage_costs_only_the_reads_that_touch_it) {
    assert_int_equal(
        shell("container=$(find repo/containers -type f -size +1000k | head -1) && chmod u+w $container && "
              "printf 'overwritten' | dd of=$container bs=1 seek=500000 conv=notrunc status=none"),
        0);
    reed_file *file = open_saved("random");
    size_t lost_blocks = 0;
    for (uint64_t offset = 0; offset < DATA_BYTES; offset += BLOCK) {
        status result = read_and_compare(file, "random", offset, BLOCK);
        if (result != OK) {
            assert_status(result, ERR_DAMAGED);
            lost_blocks++;
        }
    }
    assert_in_range(lost_blocks, 1, DATA_BYTES / BLOCK / 4);
    assert_status(read_and_compare(file, "random", 0, DATA_BYTES), ERR_DAMAGED);
    reed_file_close(file);
}

static int set_up(void **state) {
    start_libraries(state);
    w = world_new(NULL);
    write_random_file("data/random", 1, DATA_BYTES);
    write_random_file("data/small", 2, 5000);
    assert_int_equal(
        shell("reed -q backup data && cd data && touch empty && echo tiny >inline && "
              "ln -s random link && mkdir many && (cd many && seq -w %d | xargs touch) && "
              "dd if=small of=sparse bs=1M seek=1 status=none && "
              "dd if=small of=sparse bs=1M seek=1M status=none && truncate -s 1048578M sparse && "
              "cd .. && reed -q backup --tag second data",
              MANY_ENTRIES),
        0);
    reed_open_options options = {
        .struct_size = sizeof options, .repository = w->repo, .passphrase = WORLD_PASSPHRASE};
    assert_ok(reed_open(NULL, &options, &opened));
    assert_ok(reed_snapshot_open(NULL, opened, "latest", NULL, &latest));
    return 0;
}

static int tear_down(void **state) {
    (void)state;
    reed_snapshot_close(latest);
    reed_close(opened);
    world_free(w);
    return 0;
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_file_reads_the_same_at_any_offset),
        cmocka_unit_test(a_read_is_short_only_at_the_end),
        cmocka_unit_test(holes_read_as_zeros),
        cmocka_unit_test(stat_describes_a_path_and_only_a_regular_file_opens),
        cmocka_unit_test(an_open_snapshot_describes_itself),
        cmocka_unit_test(a_walk_can_stop_or_skip_a_directory),
        cmocka_unit_test(a_callback_that_fails_ends_the_walk_and_is_not_taken_for_damage),
        cmocka_unit_test(the_other_lists_can_stop_too),
        cmocka_unit_test(a_directory_is_listed_in_pages),
        cmocka_unit_test(a_callback_may_use_the_session),
        cmocka_unit_test(damage_costs_only_the_reads_that_touch_it),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
