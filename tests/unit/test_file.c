#include "base/file.h"
#include "os/atomic_file.h"
#include "support/check.h"

#include <sys/stat.h>
#include <unistd.h>

/* Removing it at the end fails if a temporary file was left behind. */
static char *scratch_directory(void) {
    const char *base = getenv("TMPDIR");
    char *path = xprintf("%s/reed-test-XXXXXX", base && *base ? base : "/tmp");
    assert_non_null(mkdtemp(path));
    return path;
}

static void assert_contents(const char *path, const char *expected) {
    SCOPED(buf) found = {0};
    assert_ok(file_read(path, strlen(expected), &found));
    assert_string_equal(buf_string(&found), expected);
}

TEST(a_file_is_written_whole_and_replaced_only_on_request) {
    AUTO_FREE char *directory = scratch_directory();
    AUTO_FREE char *path = xprintf("%s/file", directory);
    const span parts[] = {span_text("one "), {0}, span_text("two")};
    assert_ok(file_write(path, parts, COUNT(parts), 0600, FILE_IF_ABSENT));
    assert_status(file_write(path, parts, 1, 0600, FILE_IF_ABSENT), ERR_EXISTS);
    assert_contents(path, "one two");
    assert_ok(file_write(path, parts + 2, 1, 0600, FILE_REPLACE));
    assert_contents(path, "two");
    struct stat st;
    assert_int_equal(stat(path, &st), 0);
    assert_int_equal(st.st_mode & 0777, 0600);

    SCOPED(buf) found = {0};
    assert_status(file_read(path, 2, &found), ERR_FAILED);
    assert_status(file_read("/dev/zero", MIB, &found), ERR_FAILED);
    assert_message("larger than the limit");
    assert_ok(file_remove(path));
    assert_ok(file_remove(path));
    assert_status(file_read(path, MIB, &found), ERR_NOT_FOUND);
    assert_int_equal(rmdir(directory), 0);
    assert_status(file_write(path, parts, 1, 0600, FILE_REPLACE), ERR_NOT_FOUND);
    assert_ok(file_remove(path));
}

TEST(directories_are_made_with_their_parents) {
    AUTO_FREE char *directory = scratch_directory();
    AUTO_FREE char *parent = xprintf("%s/a", directory);
    AUTO_FREE char *child = xprintf("%s/a//b/", directory);
    assert_ok(make_directories(child, 0700));
    assert_ok(make_directories(child, 0700));
    AUTO_CLOSE int fd = -1;
    assert_ok(file_temporary(child, &fd));
    assert_true(rmdir(child) == 0 && rmdir(parent) == 0);
    assert_ok(file_write(parent, NULL, 0, 0600, FILE_REPLACE));
    assert_status(make_directories(parent, 0700), ERR_FAILED);
    assert_status(make_directories(child, 0700), ERR_FAILED);
    assert_true(unlink(parent) == 0 && rmdir(directory) == 0);
}

TEST(paths_are_resolved_by_name) {
    /* A path, its absolute form from /usr, and its parent. */
    static const char *const cases[][3] = {
        {"/", "/", "/"},
        {"/a", "/a", "/"},
        {"a", "/usr/a", "."},
        {"a/b/", "/usr/a/b", "a"},
        {"./a/../b", "/usr/b", "./a/.."},
        {"../../..", "/", "../.."},
    };
    assert_true(chdir("/usr") == 0 && unsetenv("PWD") == 0);
    for (size_t i = 0; i < COUNT(cases); i++) {
        AUTO_FREE char *absolute = path_absolute(cases[i][0]);
        AUTO_FREE char *parent = path_parent(cases[i][0]);
        assert_string_equal(absolute, cases[i][1]);
        assert_string_equal(parent, cases[i][2]);
    }
}

RUN_TESTS(cmocka_unit_test(a_file_is_written_whole_and_replaced_only_on_request),
          cmocka_unit_test(directories_are_made_with_their_parents),
          cmocka_unit_test(paths_are_resolved_by_name))
