/* Telling whether two addresses are one place. */
#include "base/file.h"
#include "store/place.h"
#include "support/backends.h"
#include "support/check.h"

#include <sys/stat.h>
#include <unistd.h>

static char *directory;

static int begin(void **state) {
    (void)state;
    directory = scratch_directory();
    return chdir(directory) || mkdir("a", 0777) || mkdir("a/b", 0777) || symlink("a/b", "link");
}

static int end(void **state) {
    (void)state;
    int result = unlink("link") || rmdir("a/b") || rmdir("a") || chdir("/") || rmdir(directory);
    free(directory);
    return result;
}

TEST(addresses_show_most_overlaps) {
    static const struct {
        const char *inner, *outer;
        bool is_within;
    } cases[] = {
        {"a", "./a/", true},
        {"a/b", "a", true},
        {"a", "a/b", false},
        {"link", "a", true},
        {"link/new/deeper", "a/b/new", true},
        {"a/b/newer", "link/new", false},
        {"new", "new", true},
        {"a", "a/new", false},
        {"ab", "a", false},
        {"s3:https://host/bucket//x/", "s3:https://host/bucket/x?profile=other", true},
        {"s3:https://host/bucket/x", "s3:https://host/bucket", true},
        {"s3:https://host/bucket/xy", "s3:https://host/bucket/x", false},
        {"sftp:me@host:x/y", "sftp:me@host:x", true},
        {"sftp:me@host:a", "a", false},
    };
    for (size_t i = 0; i < COUNT(cases); i++)
        if (store_address_lies_within(cases[i].inner, cases[i].outer) != cases[i].is_within)
            fail_msg("%s in %s", cases[i].inner, cases[i].outer);
}

/* The inner store has an address that says nothing of the outer one, as under another name of its host. */
static bool lies_within_under_alias(const char *inner_path, const char *alias, const char *outer_path) {
    OWNED(store) inner = NULL;
    OWNED(store) outer = NULL;
    bool is_within;
    assert_ok(store_open(inner_path, &inner));
    assert_ok(store_open(outer_path, &outer));
    free(inner->url);
    inner->url = xstrdup(alias);
    assert_ok(store_lies_within(inner, outer, &is_within));
    return is_within;
}

TEST(a_probe_finds_the_rest) {
    assert_true(lies_within_under_alias("a", "sftp:alias:elsewhere", "a"));
    assert_true(lies_within_under_alias("a/b", "sftp://alias/srv/a/b", "a"));
    assert_true(lies_within_under_alias("a/b", "sftp:alias:b", "a"));
    assert_false(lies_within_under_alias("a", "sftp:alias:a", "a/b"));
}

RUN_TESTS(cmocka_unit_test_setup_teardown(addresses_show_most_overlaps, begin, end),
          cmocka_unit_test_setup_teardown(a_probe_finds_the_rest, begin, end))
