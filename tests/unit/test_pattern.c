#include "base/pattern.h"
#include "support/check.h"

static void assert_match(const char *text, const char *path, bool expected) {
    SCOPED(patterns) list = {0};
    assert_ok(patterns_add(&list, text, false));
    if (patterns_match(&list, path, NULL) != expected)
        fail_msg("%s should %smatch %s", text, expected ? "" : "not ", path);
}

static STATUS add_lines(patterns *list, const char *lines) {
    SCOPED(buf) text = {0};
    buf_add(&text, span_text(lines));
    return patterns_add_lines(list, &text, "excludes.txt", false);
}

TEST(what_patterns_match) {
    /* A pattern, a path that it matches, and one that it does not. */
    static const char *const cases[][3] = {
        {"*.o", "/src/.hidden.o", "/src/main.obj"},
        {"cache", "/home/cache/deep/file", "/home/cached"},
        {"/home", "/home/a", "/mnt/home"},
        {"a/b", "/x/a/a/b", "/a/x/b"},
        {"/a/*/c", "/a/b/c", "/a/b/b/c"},
        {"/a/**/c", "/a/c", "/a/b"},
        {"/a/**/c", "/a/b/b/c/d", "/x/a/c"},
        {"./a//b/", "/a//b", "/a"},
        {"?.[a-c]", "/x.b", "/xy.b"},
        {"[!a]", "/b", "/a"},
        {"[]x]", "/]", "/y"},
        {"[[:digit:]]x", "/1x", "/ax"},
        {"\\[a\\*", "/[a*", "/[ab"},
        {"\xff*", "/\xff\n", "/\xfe"},
        {"Make*", "/Makefile", "/makefile"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        assert_match(cases[i][0], cases[i][1], true);
        assert_match(cases[i][0], cases[i][2], false);
    }
}

TEST(case_can_be_ignored) {
    SCOPED(patterns) list = {0};
    assert_ok(patterns_add(&list, "*.jpg", true));
    assert_true(patterns_match(&list, "/DCIM/A.JPG", NULL));
}

TEST(the_last_match_decides) {
    SCOPED(patterns) list = {0};
    assert_ok(add_lines(&list, "*.log\n!keep*\nkeep-not.log"));
    assert_true(patterns_match(&list, "/a.log", NULL));
    assert_false(patterns_match(&list, "/keep.log", NULL));
    assert_true(patterns_match(&list, "/keep-not.log", NULL));
}

TEST(a_walk_learns_where_to_go_on) {
    SCOPED(patterns) list = {0};
    bool below = true;
    assert_false(patterns_match(&list, "/home", &below));
    assert_false(below);
    assert_ok(add_lines(&list, "/home/*/mail\n!/var/x"));
    static const char *const on_the_way[] = {"/", "/home", "/home/a"}, *const astray[] = {"/var",
                                                                                          "/home/a/b"};
    for (size_t i = 0; i < COUNT(on_the_way); i++) {
        assert_false(patterns_match(&list, on_the_way[i], &below));
        assert_true(below);
    }
    for (size_t i = 0; i < COUNT(astray); i++) {
        assert_false(patterns_match(&list, astray[i], &below));
        assert_false(below);
    }
}

TEST(malformed_patterns_are_refused) {
    static const char *const malformed[] = {"",    "!",     ".",      "a\\",   "[",         "[]",
                                            "[!]", "[a/b]", "\\\\[a", "[a\\]", "[[:digit:]"};
    SCOPED(patterns) list = {0};
    for (size_t i = 0; i < COUNT(malformed); i++) {
        assert_status(patterns_add(&list, malformed[i], false), ERR_USAGE);
        assert_message(malformed[i]);
    }
    assert_int_equal(list.n, 0);
}

TEST(the_limits_hold_exactly) {
    SCOPED(patterns) list = {0};
    SCOPED(buf) text = {0};
    for (int i = 0; i < PATTERN_MAX_COMPONENTS; i++)
        buf_printf(&text, "/%d", i);
    assert_match(buf_string(&text), buf_string(&text), true);
    buf_printf(&text, "/more");
    assert_status(patterns_add(&list, buf_string(&text), false), ERR_USAGE);
    text.n = 0;
    memset(buf_extend(&text, PATTERN_MAX_LENGTH), 'x', PATTERN_MAX_LENGTH);
    assert_ok(patterns_add(&list, buf_string(&text), false));
    buf_u8(&text, 'x');
    assert_status(patterns_add(&list, buf_string(&text), false), ERR_USAGE);
}

/* A matcher that backtracks would never finish this. */
TEST(many_double_stars_meet_a_deep_path) {
    SCOPED(buf) text = {0};
    SCOPED(buf) path = {0};
    for (int i = 0; i < 30; i++)
        buf_printf(&text, "/**/a");
    buf_printf(&text, "/b");
    for (int i = 0; i < 2000; i++)
        buf_printf(&path, "/a");
    assert_match(buf_string(&text), buf_string(&path), false);
    buf_printf(&path, "/b");
    assert_match(buf_string(&text), buf_string(&path), true);
}

TEST(every_line_of_a_file_applies) {
    SCOPED(patterns) list = {0};
    assert_ok(add_lines(&list, "\xef\xbb\xbfone\r\n\r\n  # comment\r\n\ttwo words \r\nthree"));
    assert_int_equal(list.n, 3);
    assert_true(patterns_match(&list, "/one", NULL));
    assert_true(patterns_match(&list, "/two words", NULL));
    assert_true(patterns_match(&list, "/three", NULL));
}

TEST(a_mistake_in_a_file_is_shown_with_its_line) {
    SCOPED(patterns) list = {0};
    assert_status(add_lines(&list, "fine\r\n\r\n[oops\r\n"), ERR_USAGE);
    assert_message("excludes.txt, line 3");
    assert_message("[oops");
}

TEST(variables_are_replaced_only_if_they_are_set) {
    assert_int_equal(setenv("PLACE", "/home/a", 1), 0);
    assert_int_equal(unsetenv("UNSET"), 0);
    SCOPED(patterns) list = {0};
    assert_ok(add_lines(&list, "$PLACE/x\n${PLACE}y\n$UNSET/z\n$$PLACE\nend$\n${PLACE"));
    static const char *const matched[] = {"/home/a/x", "/home/ay", "/$UNSET/z",
                                          "/$PLACE",   "/end$",    "/${PLACE"};
    for (size_t i = 0; i < COUNT(matched); i++)
        assert_true(patterns_match(&list, matched[i], NULL));
    assert_false(patterns_match(&list, "/z", NULL));
    assert_false(patterns_match(&list, "/home/a", NULL));
}

TEST(a_home_directory_is_no_pattern) {
    assert_int_equal(setenv("HOME", "/home/[a]*", 1), 0);
    SCOPED(patterns) list = {0};
    assert_ok(add_lines(&list, "~/x\n$HOME/y\n!~/x/keep\n~"));
    assert_true(patterns_match(&list, "/home/[a]*/x", NULL));
    assert_true(patterns_match(&list, "/home/[a]*/y", NULL));
    assert_true(patterns_match(&list, "/srv/~", NULL));
    static const char *const spared[] = {"/home/a/x", "/home/a/y", "/home/[a]*/x/keep", "/home/[a]*/z"};
    for (size_t i = 0; i < COUNT(spared); i++)
        assert_false(patterns_match(&list, spared[i], NULL));
}

TEST(a_tilde_that_no_shell_expanded_has_both_meanings) {
    assert_int_equal(setenv("HOME", "/home/a", 1), 0);
    assert_match("~/x", "/home/a/x", true);
    assert_match("~/x", "/srv/~/x", true);
    assert_match("~/x", "/home/b/x", false);
}

TEST(one_pattern_can_be_asked_alone) {
    SCOPED(patterns) list = {0};
    assert_ok(patterns_add(&list, "!/a/b", false));
    assert_ok(add_lines(&list, " $$c "));
    assert_string_equal(list.at[0].text, "!/a/b");
    assert_string_equal(list.at[1].text, "$$c");
    assert_false(list.at[0].from_file);
    assert_true(list.at[1].from_file);
    bool below;
    assert_true(pattern_matches(&list.at[0], "/a/b", NULL));
    assert_false(pattern_matches(&list.at[0], "/a", &below));
    assert_true(below);
    assert_false(pattern_matches(&list.at[0], "/b", &below));
    assert_false(below);
}

RUN_TESTS(cmocka_unit_test(a_home_directory_is_no_pattern),
          cmocka_unit_test(a_tilde_that_no_shell_expanded_has_both_meanings),
          cmocka_unit_test(one_pattern_can_be_asked_alone), cmocka_unit_test(what_patterns_match),
          cmocka_unit_test(case_can_be_ignored), cmocka_unit_test(the_last_match_decides),
          cmocka_unit_test(a_walk_learns_where_to_go_on), cmocka_unit_test(malformed_patterns_are_refused),
          cmocka_unit_test(the_limits_hold_exactly), cmocka_unit_test(many_double_stars_meet_a_deep_path),
          cmocka_unit_test(every_line_of_a_file_applies),
          cmocka_unit_test(a_mistake_in_a_file_is_shown_with_its_line),
          cmocka_unit_test(variables_are_replaced_only_if_they_are_set))
