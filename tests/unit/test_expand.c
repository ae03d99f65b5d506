#include "base/expand.h"
#include "support/check.h"

#include <pwd.h>
#include <unistd.h>

static void assert_expands(const char *line, const char *expected) {
    SCOPED(strings) unset = {0};
    AUTO_FREE char *expanded = expand_line(line, &unset);
    assert_string_equal(expanded, expected);
    assert_int_equal(unset.n, 0);
}

TEST(homes_and_variables_are_replaced) {
    assert_int_equal(setenv("HOME", "/home/[a]", 1), 0);
    assert_int_equal(setenv("PLACE", "$HOME", 1), 0);
    assert_expands("~", "/home/[a]");
    assert_expands("~/docs/~/", "/home/[a]/docs/~/");
    assert_expands("${HOME}x\\$HOME", "/home/[a]x\\/home/[a]");
    assert_expands("$PLACE/$$PLACE", "$HOME/$PLACE");
    assert_int_equal(setenv("HOME", "/", 1), 0);
    assert_expands("~/docs", "/docs");
}

TEST(what_only_looks_like_one_stays) {
    static const char *const lines[] = {"", "$", "5$ and $5", "${HOME", "${}", "~root", "~no such user/x"};
    for (size_t i = 0; i < COUNT(lines); i++)
        assert_expands(lines[i], lines[i]);
}

TEST(an_unset_variable_stays_and_is_named) {
    assert_int_equal(unsetenv("UNSET"), 0);
    SCOPED(strings) unset = {0};
    AUTO_FREE char *expanded = expand_line("$UNSET/${UNSET}", &unset);
    assert_string_equal(expanded, "$UNSET/${UNSET}");
    assert_int_equal(unset.n, 1);
    assert_string_equal(unset.at[0], "UNSET");
}

TEST(the_password_database_stands_in_for_home) {
    const struct passwd *me = getpwuid(getuid());
    if (!me || strlen(me->pw_dir) < 2) {
        skip_because("this user has no home directory");
        return;
    }
    AUTO_FREE char *docs = xprintf("%s/docs", me->pw_dir), *by_name = xprintf("~%s/docs", me->pw_name);
    assert_int_equal(setenv("HOME", "/elsewhere", 1), 0);
    assert_expands(by_name, docs);
    assert_int_equal(unsetenv("HOME"), 0);
    assert_expands("~/docs", docs);
    assert_expands("$HOME/docs", docs);
}

RUN_TESTS(cmocka_unit_test(homes_and_variables_are_replaced),
          cmocka_unit_test(what_only_looks_like_one_stays),
          cmocka_unit_test(an_unset_variable_stays_and_is_named),
          cmocka_unit_test(the_password_database_stands_in_for_home))
