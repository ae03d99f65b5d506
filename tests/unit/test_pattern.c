#include "base/operation.h"
#include "base/pattern.h"
#include "support/check.h"

#include <fnmatch.h>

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

TEST(patterns_match_by_character) {
    /* A pattern, a name that it matches, and one that it does not. */
    static const char *const cases[][3] = {
        {"caf?.tmp", "caf\u00e9.tmp", "caf\u00e9e.tmp"},
        {"??", "\U0001f33e\u65e5", "\u00e9"},
        {"*[\u00e4\u00f6]", "x\u00f6", "x\u00e9"},
        {"[\u03b1-\u03c9]", "\u03bb", "\u039b"},
        {"[!\u00e4]", "\u00f6", "\u00e4"},
        {"[[:upper:]][[:alpha:]]", "\u00dc\u65e5", "\u00fc\u65e5"},
        {"[[.-.][=a=]]", "-", "."},
        {"[a-]", "-", "b"},
        /* An accent may be part of its letter or follow it, on either side. */
        {"caf?.tmp", "cafe\u0301.tmp", "cafe\u0301e.tmp"},
        {"caf\u00e9", "cafe\u0301", "cafe"},
        {"caf[e\u0301]", "caf\u00e9", "cafe"},
        /* An invalid byte is one character, and no part of a valid one. */
        {"caf?", "caf\xe9", "caf\xe9\xe9"},
        {"*\xa9", "\xff\xa9", "\xc3\xa9"},
        {"\xe9?", "\xe9\u00e9", "\u00e9\u00e9"},
        {"[\x80-\xff]", "\xe9", "\u00e9"},
        {"??", "\xe2\x82", "\xe2\x82\xac"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        assert_match(cases[i][0], cases[i][1], true);
        assert_match(cases[i][0], cases[i][2], false);
    }
}

TEST(case_is_ignored_in_every_script) {
    static const char *const cases[][3] = {
        {"\u00fcbung*", "\u00dcBUNG.txt", "UBUNG.txt"},
        {"\u00dcbung", "u\u0308bung", "ubung"},
        {"STRA?E", "Stra\u00dfe", "Strae"},
        {"\u039f\u03a3", "\u03bf\u03c2", "\u03bf\u03c1"},
        {"[\u0430-\u044f]", "\u0416", "Z"},
        {"[A-C]", "b", "d"},
        {"[!\u00c4]", "\u00f6", "\u00e4"},
        {"I", "i", "\u0131"},
        {"\xc4X", "\xc4x", "\xe4x"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        SCOPED(patterns) list = {0};
        assert_ok(patterns_add(&list, cases[i][0], true));
        if (!patterns_match(&list, cases[i][1], NULL) || patterns_match(&list, cases[i][2], NULL))
            fail_msg("%s should match %s and not %s", cases[i][0], cases[i][1], cases[i][2]);
    }
}

static void add_random(rng *d, const char *const *pieces, size_t count, buf *out) {
    for (size_t n = 1 + rng_below(d, 6); n; n--)
        buf_add(out, span_text(pieces[rng_below(d, count)]));
}

TEST(ascii_matches_as_the_c_library_has_it) {
    static const char *const in_pattern[] = {"a", "b",  "B",     "*",  "*", "?",          "[",
                                             "]", "[!", "[a-b]", "\\", "-", "[[:digit:]]"};
    static const char *const in_name[] = {"a", "a", "b", "B", "1", "-", "]", "[", "*"};
    rng d = {1};
    size_t matches = 0;
    for (int i = 0; i < 100000; i++) {
        SCOPED(buf) text = {0};
        SCOPED(buf) name = {0};
        SCOPED(name_glob) w = {0};
        add_random(&d, in_pattern, COUNT(in_pattern), &text);
        add_random(&d, in_name, COUNT(in_name), &name);
        if (name_glob_compile(buf_string(&text), false, &w))
            continue;
        bool expected = fnmatch(buf_string(&text), buf_string(&name), 0) == 0;
        if (name_glob_matches(&w, buf_span(&name)) != expected)
            fail_msg("%s and %s", buf_string(&text), buf_string(&name));
        matches += expected;
    }
    assert_true(matches > 1000);
}

/* A matcher that tries every split between the stars would never finish this. */
TEST(many_stars_meet_a_long_name) {
    SCOPED(buf) text = {0};
    SCOPED(buf) name = {0};
    for (int i = 0; i < 100; i++) {
        buf_printf(&text, "*\u00e4");
        buf_printf(&name, "\u00e4\u00e4\u00e4");
    }
    buf_printf(&text, "b");
    assert_match(buf_string(&text), buf_string(&name), false);
    buf_printf(&name, "b");
    assert_match(buf_string(&text), buf_string(&name), true);
}

static buf warnings;

static void collect_warning(__attribute__((unused)) void *context, const reed_event *event) {
    buf_printf(&warnings, "%s\n", event->message);
}

TEST(a_line_that_cannot_apply_is_reported) {
    assert_int_equal(unsetenv("UNSET"), 0);
    SCOPED(patterns) list = {0};
    operation listening = {.options = {.on_event = collect_warning}};
    operation_enter(&listening);
    assert_ok(add_lines(&list, "!first\n../up\nreport [2024-01]\n$UNSET/x\n\\$UNSET\n!fine"));
    operation_enter(NULL);
    const char *said = buf_string(&warnings);
    assert_non_null(strstr(said, "excludes.txt, line 1: the pattern \"!first\" has no effect"));
    assert_non_null(strstr(said, "line 2: the pattern \"../up\" matches nothing"));
    assert_non_null(strstr(said, "line 3: the pattern \"report [2024-01]\" has a range that runs backwards"));
    assert_non_null(strstr(said, "line 4: $UNSET is not set"));
    assert_null(strstr(said, "line 5"));
    assert_null(strstr(said, "line 6"));
    buf_free(&warnings);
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
    static const char *const malformed[] = {"",    "!",     ".",      "a\\",   "[",          "[]",
                                            "[!]", "[a/b]", "\\\\[a", "[a\\]", "[[:digit:]", "[[:digits:]]"};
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

TEST(a_walk_that_gives_names_gets_the_answers_for_whole_paths) {
    static const char *const texts[] = {"a",       "/a/b",    "!b/a", "/**/b/c*",
                                        "/b/**/a", "!/a/*/b", "~/b",  "\xc3\xa9/a"};
    static const char *const names[] = {"a", "b", "cd", "~", "e\xcc\x81"};
    enum { MAX_DEPTH = 5 };
    assert_int_equal(setenv("HOME", "/cd/a", 1), 0);
    rng generator = {1};
    for (size_t round = 0; round < 200; round++) {
        SCOPED(patterns) list = {0};
        assert_ok(patterns_add(&list, "/cd/cd", false));
        while (list.n < 4)
            assert_ok(patterns_add(&list, texts[rng_below(&generator, COUNT(texts))], false));
        AUTO_FREE pattern_walk walk = {0};
        SCOPED(buf) path = {0};
        size_t lengths[MAX_DEPTH + 1] = {0}, depth = 0;
        for (size_t step = 0; step < 100; step++) {
            bool goes_down = depth == 0 || (depth < MAX_DEPTH && rng_below(&generator, 3) > 0);
            depth = goes_down ? depth + 1 : 1 + rng_below(&generator, depth);
            const char *name = names[rng_below(&generator, COUNT(names))];
            path.n = lengths[depth - 1];
            buf_printf(&path, "/%s", name);
            lengths[depth] = path.n;
            bool below, expected_below;
            assert_int_equal(patterns_match_name(&list, &walk, depth, span_text(name), &below),
                             patterns_match(&list, buf_string(&path), &expected_below));
            assert_int_equal(below, expected_below);
        }
    }
}

RUN_TESTS(cmocka_unit_test(a_walk_that_gives_names_gets_the_answers_for_whole_paths),
          cmocka_unit_test(patterns_match_by_character), cmocka_unit_test(case_is_ignored_in_every_script),
          cmocka_unit_test(ascii_matches_as_the_c_library_has_it),
          cmocka_unit_test(many_stars_meet_a_long_name),
          cmocka_unit_test(a_line_that_cannot_apply_is_reported),
          cmocka_unit_test(a_home_directory_is_no_pattern),
          cmocka_unit_test(a_tilde_that_no_shell_expanded_has_both_meanings),
          cmocka_unit_test(one_pattern_can_be_asked_alone), cmocka_unit_test(what_patterns_match),
          cmocka_unit_test(case_can_be_ignored), cmocka_unit_test(the_last_match_decides),
          cmocka_unit_test(a_walk_learns_where_to_go_on), cmocka_unit_test(malformed_patterns_are_refused),
          cmocka_unit_test(the_limits_hold_exactly), cmocka_unit_test(many_double_stars_meet_a_deep_path),
          cmocka_unit_test(every_line_of_a_file_applies),
          cmocka_unit_test(a_mistake_in_a_file_is_shown_with_its_line),
          cmocka_unit_test(variables_are_replaced_only_if_they_are_set))
