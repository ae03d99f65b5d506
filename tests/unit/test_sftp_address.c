/* The spellings of a store on SFTP. */
#include "store/sftp/address.h"
#include "support/check.h"

/* `expected` is "USER|HOST|PORT|PATH". */
static void assert_means(const char *url, const char *expected) {
    SCOPED(sftp_address) a = {0};
    assert_ok(sftp_address_parse(url, &a));
    AUTO_FREE char *found =
        xprintf("%s|%s|%u|%s", a.server.user ? a.server.user : "", a.server.host, a.server.port, a.path);
    assert_string_equal(found, expected);
}

static void assert_refused(const char *url, const char *cause) {
    SCOPED(sftp_address) a = {0};
    assert_status(sftp_address_parse(url, &a), ERR_USAGE);
    assert_message(cause);
}

TEST(the_short_form_takes_its_path_as_it_stands) {
    assert_means("sftp:ann@nas:/srv/reed", "ann|nas|0|/srv/reed");
    assert_means("sftp:ann@nas:reed", "ann|nas|0|reed");
    assert_means("sftp:my_nas:a b/%20?#:@[x]", "|my_nas|0|a b/%20?#:@[x]");
    assert_means("sftp:nas:", "|nas|0|.");
    assert_means("sftp:nas:/", "|nas|0|/");
    assert_means("sftp:nas://a//./b/../c/", "|nas|0|/a/b/../c");
}

TEST(a_url_needs_a_second_slash_for_an_absolute_path) {
    assert_means("sftp://ann@nas:2222/reed", "ann|nas|2222|reed");
    assert_means("sftp://ann@nas:2222//srv/reed", "ann|nas|2222|/srv/reed");
    assert_means("sftp://nas/", "|nas|0|.");
    assert_means("sftp://nas/a%20b%25%3f", "|nas|0|a b%?");
}

TEST(an_ipv6_address_goes_in_brackets) {
    assert_means("sftp://ann@[::1]:22//srv", "ann|::1|22|/srv");
    assert_means("sftp://[fe80::1%25eth0]/reed", "|fe80::1%eth0|0|reed");
    assert_means("sftp:ann@[2001:db8::1]:/srv:x", "ann|2001:db8::1|0|/srv:x");
    assert_refused("sftp://2001:db8::1/reed", "brackets");
    assert_refused("sftp://[::1]22/reed", "brackets");
    assert_refused("sftp:[::1:reed", "no path");
}

TEST(any_user_is_text) {
    assert_means("sftp:ann@example.com@nas:reed", "ann@example.com|nas|0|reed");
    assert_means("sftp://ann%40example.com@nas/reed", "ann@example.com|nas|0|reed");
    assert_means("sftp:LAB\\ann lee@nas:reed", "LAB\\ann lee|nas|0|reed");
    assert_means("sftp:-v$(id)@nas:reed", "-v$(id)|nas|0|reed");
    assert_false(is_plain_text("-v"));
    assert_false(is_plain_text("$(id)"));
}

TEST(a_host_cannot_be_an_option_or_a_command) {
    const char *urls[] = {"sftp:-oProxyCommand=id:x",
                          "sftp:-v:x",
                          "sftp:a;b:x",
                          "sftp:`id`:x",
                          "sftp:a b:x",
                          "sftp://%2Dv/x",
                          "sftp://a%0Ab/x",
                          "sftp://[-v]/x",
                          "sftp:a,b:x"};
    for (size_t i = 0; i < COUNT(urls); i++)
        assert_refused(urls[i], "not the name of a host");
}

TEST(a_mistake_is_named) {
    assert_refused("sftp:", "no path");
    assert_refused("sftp:nas", "no path");
    assert_refused("sftp://nas", "no path");
    assert_refused("sftp::reed", "host");
    assert_refused("sftp:@nas:reed", "user");
    assert_refused("sftp://nas:0/reed", "port");
    assert_refused("sftp://nas:65536/reed", "port");
    assert_refused("sftp://nas:/reed", "port");
    assert_refused("sftp:nas:~/reed", "relative path");
    assert_refused("sftp://nas/a#b", "%23");
    assert_refused("sftp://nas/100%", "%25");
    assert_refused("sftp://nas/a%00b", "%25");
    AUTO_FREE char *too_long = xprintf("sftp:nas:%03000d", 0);
    assert_refused(too_long, "longer than");
}

TEST(a_password_is_refused_and_not_shown) {
    assert_refused("sftp://ann:hunter2@nas/reed", "no password");
    assert_null(strstr(status_message(), "hunter2"));
    assert_refused("sftp://ann:hunter2/x@nas/reed", "port");
    assert_null(strstr(status_message(), "hunter2"));
}

RUN_TESTS(cmocka_unit_test(the_short_form_takes_its_path_as_it_stands),
          cmocka_unit_test(a_url_needs_a_second_slash_for_an_absolute_path),
          cmocka_unit_test(an_ipv6_address_goes_in_brackets), cmocka_unit_test(any_user_is_text),
          cmocka_unit_test(a_host_cannot_be_an_option_or_a_command), cmocka_unit_test(a_mistake_is_named),
          cmocka_unit_test(a_password_is_refused_and_not_shown))
