/* A writer cuts the same bytes in two ways, so that diff must fetch them, and repeats them without end. */
#include "base/text.h"
#include "support/check.h"
#include "support/hostile.h"

#define RECIPE_BYTES (32 * MIB)
enum { INDEX_WIDTH = 256 };

/* A snapshot of one file of ones, in chunks of that size under that many levels of indexes. */
static phrase publish_ones(hostile *h, size_t chunk_size, size_t levels) {
    AUTO_FREE uint8_t *ones = xcalloc(1, chunk_size);
    memset(ones, 1, chunk_size);
    extent x = hostile_chunk(h, (span){.p = ones, .n = chunk_size}, chunk_size);
    branch b = {.object = hostile_recipe(h, &x, RECIPE_BYTES / chunk_size), .size = RECIPE_BYTES};
    for (; levels; levels--, b.size *= INDEX_WIDTH)
        b.object = hostile_index(h, OBJECT_RECIPE_INDEX, &b, INDEX_WIDTH);
    digest top = LISTING(h, large_file("ones", b.object, b.size));
    digest summary_id = hostile_summary(h, &top);
    snapshot root = hostile_sign(h, &summary_id, 0);
    hostile_commit(h, &root);
    return hex_id(&root.id);
}

static void compare_two_cuts(hostile *h, size_t levels) {
    phrase first = publish_ones(h, 128 * KIB, levels);
    phrase second = publish_ones(h, 64 * KIB, levels);
    assert_int_equal(shell("ulimit -t 60; reed -i ann.id diff %s %s >log 2>&1", first.s, second.s), 0);
}

TEST(bytes_that_are_cut_differently_are_fetched_within_a_limit) {
    hostile *h = hostile_new();
    compare_two_cuts(h, 0);
    assert_int_equal(shell("grep -q ' 0 changed' log"), 0);
    compare_two_cuts(h, 2);
    assert_int_equal(shell("grep -q 'ones repeats itself too much' log"), 0);
    hostile_free(h);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(bytes_that_are_cut_differently_are_fetched_within_a_limit),
    };
    return cmocka_run_group_tests(tests, start_libraries, NULL);
}
