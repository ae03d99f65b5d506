/* The files in which a machine remembers the newest roster and records that it has seen. */
#include "base/file.h"
#include "base/operation.h"
#include "client/last_seen.h"
#include "os/atomic_file.h"
#include "support/check.h"

#include <unistd.h>

static last_seen_files files;
static char *path; /* of the file called "chain" */

static int make_directory(void **state) {
    (void)state;
    const char *temporary = getenv("TMPDIR");
    files =
        (last_seen_files){.directory = xprintf("%s/reed-last-seen-XXXXXX", temporary ? temporary : "/tmp")};
    if (!mkdtemp(files.directory))
        return -1;
    path = xprintf("%s/chain", files.directory);
    return 0;
}

static int remove_directory(void **state) {
    (void)state;
    int result = unlink(path) || rmdir(files.directory);
    free(path);
    last_seen_files_free(&files);
    return result;
}

static uint32_t number_seen(void) {
    last_seen seen;
    assert_ok(last_seen_read(&files, "chain", &seen));
    return seen.number;
}

TEST(a_chain_only_moves_forwards) {
    assert_int_equal(number_seen(), 0);
    last_seen_advance(&files, "chain", &(last_seen){.number = 5});
    last_seen_advance(&files, "chain", &(last_seen){.number = 4});
    assert_int_equal(number_seen(), 5);
    last_seen_advance(&files, "chain", &(last_seen){.vault = {{1}}, .number = 1});
    assert_int_equal(number_seen(), 1);
}

TEST(a_promotion_moves_a_chain_to_a_lower_number_for_good) {
    last_seen_advance(&files, "chain", &(last_seen){.number = 5});
    last_seen_advance(&files, "chain", &(last_seen){.number = 3, .promotions = 1});
    last_seen_advance(&files, "chain", &(last_seen){.number = 6});
    last_seen_advance(&files, "chain", &(last_seen){.vault = {{1}}, .number = 7});
    assert_int_equal(number_seen(), 3);
}

static void count_warnings(void *count, const reed_event *event) {
    if (event->kind == REED_EVENT_WARNING)
        ++*(size_t *)count;
}

TEST(a_file_from_a_later_release_is_neither_damaged_nor_replaced) {
    const uint8_t later[4 * KIB] = "RPIN\3";
    span bytes = SPAN_OF(later);
    assert_ok(file_write(path, &bytes, 1, 0600, FILE_REPLACE));
    assert_status(last_seen_read(&files, "chain", &(last_seen){0}), ERR_NEWER);

    size_t warnings = 0;
    operation counting = {.options = {.on_event = count_warnings, .context = &warnings}};
    operation *previous = operation_enter(&counting);
    last_seen_advance(&files, "chain", &(last_seen){.number = 5});
    last_seen_advance(&files, "chain", &(last_seen){.number = 6});
    operation_enter(previous);
    assert_int_equal(warnings, 1);

    SCOPED(buf) stored = {0};
    assert_ok(file_read(path, MIB, &stored));
    assert_true(span_equal(buf_span(&stored), bytes));
}

#define IN_A_DIRECTORY(test) cmocka_unit_test_setup_teardown(test, make_directory, remove_directory)
RUN_TESTS(IN_A_DIRECTORY(a_chain_only_moves_forwards),
          IN_A_DIRECTORY(a_promotion_moves_a_chain_to_a_lower_number_for_good),
          IN_A_DIRECTORY(a_file_from_a_later_release_is_neither_damaged_nor_replaced))
