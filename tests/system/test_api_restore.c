/* What the command line cannot reach of reed/restore.h: callbacks, events, and the checks of arguments. */
#include "base/file.h"
#include "support/check.h"
#include "support/world.h"

#include <locale.h>
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

typedef struct {
    world *w;
    reed_session *opened;
    reed_snapshot *latest;
    char *data; /* the path that was saved */
} saved_tree;

static saved_tree tree;

static int begin(void **state) {
    int result = start_libraries(state);
    tree.w = world_new(NULL);
    world_add_user(tree.w, "ann", "");
    write_random_file("data/large", 1, 3 * MIB);
    assert_int_equal(shell("echo small >data/small && echo accent >data/caf\xc3\xa9 && "
                           "truncate -s 1M data/hole && reed -q -i ann.id backup data"),
                     0);
    tree.data = path_absolute("data");
    reed_open_options options = {
        .struct_size = sizeof options, .repository = tree.w->repo, .identity_file = "ann.id"};
    assert_ok(reed_open(NULL, &options, &tree.opened));
    assert_ok(reed_snapshot_open(NULL, tree.opened, "latest", NULL, &tree.latest));
    return result;
}

static int end(void **state) {
    (void)state;
    reed_snapshot_close(tree.latest);
    reed_close(tree.opened);
    free(tree.data);
    world_free(tree.w);
    return 0;
}

static reed_status collect(void *context, reed_bytes bytes) {
    if (bytes.size == 0)
        return reed_set_error(REED_ERR_FAILED, "the bytes are empty");
    buf_put(context, bytes.data, bytes.size);
    return REED_OK;
}

static void assert_file_holds(const char *path, const buf *expected) {
    SCOPED(buf) found = {0};
    assert_ok(file_read(path, 16 * MIB, &found));
    assert_true(span_equal(buf_span(&found), buf_span(expected)));
}

TEST(a_callback_gets_the_bytes_of_a_file) {
    const char *const names[] = {"large", "small", "hole"};
    for (size_t i = 0; i < COUNT(names); i++) {
        AUTO_FREE char *path = xprintf("%s/%s", tree.data, names[i]);
        SCOPED(buf) bytes = {0};
        assert_ok(reed_dump(NULL, tree.latest, path, collect, &bytes));
        assert_file_holds(path, &bytes);
    }
}

TEST(a_callback_gets_the_archive_of_the_command_line_and_keeps_its_locale) {
    SCOPED(buf) bytes = {0};
    assert_ok(reed_dump(NULL, tree.latest, tree.data, collect, &bytes));
    assert_string_equal(setlocale(LC_CTYPE, NULL), "C");
    assert_int_equal(shell("reed -i ann.id dump latest %s >dump.tar && tar -dC / -f dump.tar", tree.data), 0);
    assert_file_holds("dump.tar", &bytes);
}

static reed_status refuse(void *context, reed_bytes bytes) {
    (void)bytes;
    size_t *calls = context;
    (*calls)++;
    return reed_set_error(REED_ERR_UNAVAILABLE, "the reader has gone");
}

TEST(a_callback_that_fails_ends_the_dump_with_its_status) {
    AUTO_FREE char *file = xprintf("%s/large", tree.data);
    const char *const paths[] = {file, tree.data};
    for (size_t i = 0; i < COUNT(paths); i++) {
        size_t calls = 0;
        assert_status(reed_dump(NULL, tree.latest, paths[i], refuse, &calls), ERR_UNAVAILABLE);
        assert_message("the reader has gone");
        assert_int_equal(calls, 1);
    }
}

static void note_skipped(void *context, const reed_event *event) {
    if (event->kind == REED_EVENT_SKIPPED && event->cause != REED_OK)
        strings_add(context, event->path);
}

TEST(a_file_that_is_not_restored_is_an_event_and_the_failure_has_a_result) {
    SCOPED(strings) skipped = {0};
    reed_operation_options watching = {
        .struct_size = sizeof watching, .on_event = note_skipped, .context = &skipped};
    reed_operation *op;
    assert_ok(reed_operation_new(&watching, &op));
    assert_int_equal(shell("mkdir -p blocked/small/full"), 0);
    AUTO_RESULT reed_restore_result *result = NULL;
    assert_status(reed_restore(op, tree.latest, tree.data, "blocked", NULL, &result), ERR_FAILED);
    reed_operation_free(op);
    assert_non_null(result);
    assert_int_equal(result->files, 3);
    assert_int_equal(result->failed, 1);
    assert_int_equal(skipped.n, 1);
    assert_string_equal(skipped.at[0], "/small");
}

static void assert_refused(const char *target, const reed_restore_options *options) {
    reed_restore_result *result;
    assert_status(reed_restore(NULL, tree.latest, NULL, target, options, &result), ERR_USAGE);
    assert_null(result);
}

TEST(wrong_arguments_are_refused_before_anything_is_written) {
    const size_t size = sizeof(reed_restore_options);
    reed_patterns *none = reed_patterns_new();
    assert_refused(NULL, NULL);
    assert_refused("", NULL);
    assert_refused("never", &(reed_restore_options){.struct_size = size, .includes = none});
    assert_refused("never", &(reed_restore_options){.struct_size = size, .overwrite = (reed_overwrite)4});
    assert_refused("never", &(reed_restore_options){.struct_size = size, .excluded_xattrs = {.count = 1}});
    reed_patterns_free(none);
    assert_int_equal(access("never", F_OK), -1);
    assert_status(reed_dump(NULL, tree.latest, NULL, NULL, NULL), ERR_USAGE);
    assert_status(reed_dump_to_descriptor(NULL, tree.latest, NULL, -1), ERR_USAGE);
    assert_status(reed_mount(NULL, tree.opened, NULL, NULL), ERR_USAGE);
}

typedef struct {
    reed_operation *op;
    bool was_mounted;
    bool file_was_there;
    bool signals_are_untouched;
} mount_visit;

static bool is_default_and_unblocked(int number) {
    struct sigaction action;
    sigset_t blocked;
    sigaction(number, NULL, &action);
    pthread_sigmask(SIG_BLOCK, NULL, &blocked);
    return action.sa_handler == SIG_DFL && !sigismember(&blocked, number);
}

static void look_and_cancel(void *context) {
    mount_visit *visit = context;
    visit->was_mounted = true;
    visit->file_was_there = shell("cmp data/large mnt/ann/latest%s/large", tree.data) == 0;
    visit->signals_are_untouched = is_default_and_unblocked(SIGTERM);
    reed_operation_cancel(visit->op);
}

TEST(a_mount_ends_when_its_operation_is_cancelled) {
    mount_visit visit = {0};
    assert_ok(reed_operation_new(NULL, &visit.op));
    assert_int_equal(mkdir("mnt", S_IRWXU), 0);
    reed_mount_options options = {
        .struct_size = sizeof options, .on_mounted = look_and_cancel, .context = &visit};
    status result = reed_mount(visit.op, tree.opened, "mnt", &options);
    reed_operation_free(visit.op);
    if (!visit.was_mounted) {
        assert_status(result, ERR_FAILED);
        assert_message("cannot mount at mnt");
        skip_because("cannot mount here");
    }
    assert_ok(result);
    assert_true(visit.file_was_there);
    assert_true(visit.signals_are_untouched);
    assert_int_equal(rmdir("mnt"), 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_callback_gets_the_bytes_of_a_file),
        cmocka_unit_test(a_callback_gets_the_archive_of_the_command_line_and_keeps_its_locale),
        cmocka_unit_test(a_callback_that_fails_ends_the_dump_with_its_status),
        cmocka_unit_test(a_file_that_is_not_restored_is_an_event_and_the_failure_has_a_result),
        cmocka_unit_test(wrong_arguments_are_refused_before_anything_is_written),
        cmocka_unit_test(a_mount_ends_when_its_operation_is_cancelled),
    };
    return cmocka_run_group_tests(tests, begin, end);
}
