/* Random patterns on a random tree select the same files in reed and in the real restic. The patterns keep
 * clear of the differences that docs/restic.md lists. */
#include "base/file.h"
#include "support/check.h"
#include "support/restic.h"
#include "support/world.h"

#include <fcntl.h>

enum { FILES = 60, ROUNDS = 10, MOST_DEPTH = 4 };
#define PICK(d, choices) ((choices)[rng_below(d, COUNT(choices))])

static world *w;

/* Every name has an @, and so has every pattern. None can then match the source or a directory above it. */
static void make_tree(rng *d) {
    static const char *const directories[] = {"@a", "@A", "@ab", "@\u00e4", "@\u00c4", "@[a]"};
    static const char *const files[] = {"@b", "@B",  "@a.o",          "@\u00f6.o", "@\u00d6.O",
                                        "@*", ".@a", "@\u65e5\u672c", "@a b"};
    for (int i = 0; i < FILES; i++) {
        SCOPED(buf) path = {0};
        buf_printf(&path, "tree");
        for (size_t depth = rng_below(d, MOST_DEPTH); depth; depth--)
            buf_printf(&path, "/%s", PICK(d, directories));
        assert_ok(make_directories(buf_string(&path), 0700));
        buf_printf(&path, "/%s", PICK(d, files));
        AUTO_CLOSE int fd = open(buf_string(&path), O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
        assert_true(fd >= 0);
    }
}

static void add_any_pattern(rng *d, buf *out) {
    static const char *const names[] = {
        "@a",  "@A",   "@b",   "@\u00e4", "@\u00d6*", "@?",     "@??",   "@a*",
        "*@a", "@*.o", "@?.?", "@\\*",    "@\\[a\\]", "@[a-b]", "@[^a]", "@[\u00e0-\u00ff]*",
        "@*b", "@**b"};
    static const char *const between[] = {"/", "/", "/*/", "/**/", "//", "/./"};
    static const char *const endings[] = {"", "", "", "/", "/*", "/**"};
    static const char *const starts[] = {"", "", "", "**/", "*/", "/**/"};
    if (rng_below(d, 4) == 0)
        buf_printf(out, "%s/tree/", w->root);
    else
        buf_printf(out, "%s", PICK(d, starts));
    if (rng_below(d, 3) == 0) {
        buf_printf(out, "%s", PICK(d, names));
        buf_printf(out, "%s", PICK(d, between));
    }
    buf_printf(out, "%s", PICK(d, names));
    buf_printf(out, "%s", PICK(d, endings));
}

static size_t count_inner_double_stars(const char *text) {
    size_t count = 0;
    for (const char *p = text; (p = strstr(p, "/**")); p++)
        count++;
    return count;
}

/* With two ** after the start, restic misses some paths where one of them stands for no directory. */
static void add_pattern(rng *d, buf *out) {
    SCOPED(buf) text = {0};
    do {
        text.n = 0;
        add_any_pattern(d, &text);
    } while (count_inner_double_stars(buf_string(&text)) > 1);
    buf_add(out, buf_span(&text));
}

/* The caller frees the flags. */
static char *random_flags(rng *d, const char *flag) {
    buf flags = {0};
    const char *prefix = rng_below(d, 2) ? "--i" : "--";
    size_t count = 1 + rng_below(d, 5);
    for (size_t i = 0; i < count; i++) {
        bool negated = i > 0 && rng_below(d, 3) == 0;
        buf_printf(&flags, " %s%s='%s", prefix, flag, negated ? "!" : "");
        add_pattern(d, &flags);
        buf_u8(&flags, '\'');
    }
    return buf_string(&flags);
}

/* Compares the lists in the files `ours` and `theirs`. Returns whether they hold some files but not all. */
static bool assert_same_selection(const char *flags) {
    if (shell("diff <(LC_ALL=C sort ours) <(LC_ALL=C sort theirs)") != 0)
        fail_msg("reed (<) and restic (>) differ on%s", flags);
    return shell("[ -s ours ] && [ $(wc -l <ours) -lt $(find tree -type f | wc -l) ]") == 0;
}

TEST(backups_exclude_the_same_files) {
    restic_create();
    rng d = {2};
    int partial = 0;
    for (int round = 0; round < ROUNDS; round++) {
        AUTO_FREE char *flags = random_flags(&d, "exclude");
        assert_int_equal(
            shell("reed -q backup tree %s && reed ls latest >log && sed -n /@/p log >ours", flags), 0);
        assert_int_equal(shell(RESTIC
                               " backup --dry-run -vv --json $PWD/tree %s >log && "
                               "jq -r '.item // empty | select(test(\"@\")) | rtrimstr(\"/\")' log >theirs",
                               flags),
                         0);
        partial += assert_same_selection(flags);
    }
    assert_true(partial > ROUNDS / 4);
}

static void compare_restores(const char *flag, uint64_t seed) {
    restic_create();
    assert_int_equal(shell("reed -q backup tree && " RESTIC " -q backup $PWD/tree"), 0);
    rng d = {seed};
    int partial = 0;
    for (int round = 0; round < ROUNDS; round++) {
        AUTO_FREE char *flags = random_flags(&d, flag);
        assert_int_equal(
            shell("rm -rf a b; mkdir a b; " RESTIC " -q restore latest --target b %s >log", flags), 0);
        /* reed fails where an --include matches nothing, and restic does not. */
        shell("reed -q restore latest --target a %s 2>log", flags);
        assert_int_equal(
            shell("find a -type f -printf '%%P\\n' >ours; find b -type f -printf '%%P\\n' >theirs"), 0);
        partial += assert_same_selection(flags);
    }
    assert_true(partial > ROUNDS / 4);
}

TEST(restores_include_the_same_files) {
    compare_restores("include", 3);
}

TEST(restores_exclude_the_same_files) {
    compare_restores("exclude", 4);
}

static int set_up(void **state) {
    start_libraries(state);
    w = world_new(NULL);
    world_add_user(w, "ann", "");
    make_tree(&(rng){1});
    return setenv("REED_IDENTITY", "ann.id", 1);
}

static int tear_down(void **state) {
    (void)state;
    world_free(w);
    return 0;
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(backups_exclude_the_same_files),
                                       cmocka_unit_test(restores_include_the_same_files),
                                       cmocka_unit_test(restores_exclude_the_same_files)};
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
