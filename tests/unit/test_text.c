#include "base/clock.h"
#include "base/json.h"
#include "base/text.h"
#include "support/check.h"
#include "support/literal.h"

#include <time.h>

enum { HOUR = 3600, DAY = 86400, MARCH_FIRST = 1772323200 /* 2026-03-01T00:00:00Z */ };

static void use_zone(const char *zone) {
    assert_int_equal(setenv("TZ", zone, 1), 0);
    tzset();
}

TEST(nothing_that_steers_a_terminal_gets_through) {
    static const char *const cases[][2] = {
        {"caf\xc3\xa9 \xf0\x9f\x8c\xbe", "caf\xc3\xa9 \xf0\x9f\x8c\xbe"},
        {"a\n\x1b[2J\x7f", "a\\x0a\\x1b[2J\\x7f"},
        {"\\x0a", "\\\\x0a"},
        {"\xfe\xff", "\\xfe\\xff"},
        {"\xc2\x9b", "\\xc2\\x9b"},
        {"\xe2\x80\x8f", "\\xe2\\x80\\x8f"},
        {"\xe2\x80\xa8", "\\xe2\\x80\\xa8"},
        {"\xe2\x82", "\\xe2\\x82"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        SCOPED(buf) out = {0};
        buf_escaped(&out, span_text(cases[i][0]));
        assert_string_equal(buf_string(&out), cases[i][1]);
    }
}

TEST(utf8_is_strict) {
    static const char *const invalid[] = {
        "\x80",  "\xc0\xaf", "\xe0\x9f\xbf", "\xed\xa0\x80", "\xf0\x8f\xbf\xbf", "\xf4\x90\x80\x80",
        "\xc3(", "a\xc3"};
    for (size_t i = 0; i < COUNT(invalid); i++)
        assert_false(utf8_valid(span_text(invalid[i])));
    assert_true(utf8_valid(span_text("\xc2\x80\xed\x9f\xbf\xee\x80\x80\xf4\x8f\xbf\xbf")));
}

TEST(folding_hides_case_and_form_but_no_byte) {
    static const char *const cases[][2] = {
        {"", ""},
        {"Makefile@[", "makefile@["},
        {"\u00dcBUNG", "\u00fcbung"},
        {"U\u0308BUNG", "\u00fcbung"},
        {"Stra\u00dfe", "strasse"},
        {"\xff\u00c9\xc3Z", "\xff\u00e9\xc3z"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        SCOPED(buf) out = {0};
        text_fold(span_text(cases[i][0]), &out);
        assert_string_equal(buf_string(&out), cases[i][1]);
    }
}

TEST(hex_has_exactly_the_length_asked_for) {
    uint8_t out[2];
    assert_true(hex_decode("0aFf", out, sizeof out));
    assert_string_equal(hex_of(SPAN_OF(out)).s, "0aff");
    static const char *const invalid[] = {NULL, "", "0af", "0aff0", "0afg", "0a f"};
    for (size_t i = 0; i < COUNT(invalid); i++)
        assert_false(hex_decode(invalid[i], out, sizeof out));
}

TEST(lines_are_the_same_from_any_editor) {
    const span files[] = {
        BYTES("\xc3\xa9\n\nz\n"),
        BYTES("\xc3\xa9\r\rz\r"),
        BYTES("\xef\xbb\xbf\xc3\xa9\r\n\r\nz"),
        BYTES("\xff\xfe\xe9\0\r\0\n\0\r\0\n\0z\0"),
        BYTES("\xfe\xff\0\xe9\0\n\0\n\0z\0\n"),
    };
    for (size_t i = 0; i < COUNT(files); i++) {
        SCOPED(buf) text = {0};
        SCOPED(strings) lines = {0};
        buf_add(&text, files[i]);
        assert_ok(text_lines(&text, "list.txt", &lines));
        assert_int_equal(lines.n, 3);
        assert_string_equal(lines.at[0], "\xc3\xa9");
        assert_string_equal(lines.at[1], "");
        assert_string_equal(lines.at[2], "z");
    }
}

TEST(an_empty_file_has_no_lines) {
    const span files[] = {{0}, BYTES("\xef\xbb\xbf"), BYTES("\xff\xfe")};
    for (size_t i = 0; i < COUNT(files); i++) {
        SCOPED(buf) text = {0};
        SCOPED(strings) lines = {0};
        buf_add(&text, files[i]);
        assert_ok(text_lines(&text, "list.txt", &lines));
        assert_int_equal(lines.n, 0);
    }
}

TEST(a_file_that_is_not_text_is_refused_by_name) {
    const span files[] = {BYTES("x\0y\0"), BYTES("\xff\xfex"), BYTES("\xff\xfe\0\xd8x\0"),
                          BYTES("\xff\xfe\0\0x\0\0\0")};
    for (size_t i = 0; i < COUNT(files); i++) {
        SCOPED(buf) text = {0};
        buf_add(&text, files[i]);
        assert_status(text_normalize(&text, "list.txt"), ERR_USAGE);
        assert_message("list.txt");
    }
}

TEST(counts) {
    uint64_t n;
    assert_ok(parse_count("100", 100, &n));
    assert_int_equal(n, 100);
    assert_status(parse_count("101", 100, &n), ERR_USAGE);
    static const char *const invalid[] = {"", "-1", "+1", " 1", "1x", "0x10", "1.0", "18446744073709551616"};
    for (size_t i = 0; i < COUNT(invalid); i++)
        assert_status(parse_count(invalid[i], UINT64_MAX, &n), ERR_USAGE);
}

TEST(sizes) {
    static const struct {
        const char *text;
        uint64_t bytes;
    } valid[] = {{"0", 0},         {"3", 3 * KIB},     {"3 bytes", 3},      {"64K", 64 * KIB},
                 {"2mb", 2 * MIB}, {" .5M ", MIB / 2}, {"10M/s", 10 * MIB}, {"1.5 GiB", 1536 * MIB}};
    uint64_t n;
    for (size_t i = 0; i < COUNT(valid); i++) {
        assert_ok(parse_size(valid[i].text, KIB, &n));
        assert_int_equal(n, valid[i].bytes);
    }
    static const char *const invalid[] = {"",    "K",    ".",     "-1",  "1.2.3",
                                          "1e3", "1,5M", "2 K B", "inf", "9000P"};
    for (size_t i = 0; i < COUNT(invalid); i++)
        assert_status(parse_size(invalid[i], 1, &n), ERR_USAGE);
    assert_string_equal(format_size(999).s, "999 B");
    assert_string_equal(format_size(1536).s, "1.50 KiB");
    assert_string_equal(format_size(UINT64_MAX).s, "16.0 EiB");
}

TEST(durations) {
    static const struct {
        const char *text;
        duration is;
    } valid[] = {
        {"0", {0}},
        {"26h", {0, 0, 26 * HOUR}},
        {"1y6m", {18}},
        {"90min", {0, 0, 5400}},
        {"2 Weeks, 3 days and 1s", {0, 17, 1}},
        {"1.5d", {0, 1, 12 * HOUR}},
        {"0.7d", {0, 0, 60480}},
    };
    duration d;
    for (size_t i = 0; i < COUNT(valid); i++) {
        assert_ok(parse_duration(valid[i].text, false, &d));
        assert_memory_equal(&d, &valid[i].is, sizeof d);
    }
    static const char *const invalid[] = {"",     "5",  "d",     "-1d",
                                          "1.5m", "1x", "1001y", "99999999999999999999s"};
    for (size_t i = 0; i < COUNT(invalid); i++)
        assert_status(parse_duration(invalid[i], true, &d), ERR_USAGE);
    assert_status(parse_duration("1h30m", true, &d), ERR_USAGE);
    assert_ok(parse_duration("30m", true, &d));
    assert_int_equal(d.months, 30);
    assert_status(parse_duration("30m", false, &d), ERR_USAGE);
    assert_message("ambiguous");
    assert_string_equal(format_seconds(1.5).s, "1.50s");
    assert_string_equal(format_seconds(3725).s, "1h 2min");
    assert_string_equal(format_seconds(50 * HOUR).s, "2d 2h");
}

TEST(going_back_follows_the_calendar) {
    use_zone("UTC0");
    int64_t march_31 = MARCH_FIRST + 30 * DAY;
    assert_string_equal(format_local_time(time_before(march_31, (duration){1})).s, "2026-02-28 00:00:00");
    assert_string_equal(format_local_time(time_before(march_31, (duration){25})).s, "2024-02-29 00:00:00");
    use_zone("CET-1CEST,M3.5.0,M10.5.0/3");
    assert_int_equal(march_31 - time_before(march_31, (duration){.days = 3}), 3 * DAY - HOUR);
    assert_int_equal(march_31 - time_before(march_31, (duration){.seconds = 3 * DAY}), 3 * DAY);
}

TEST(dates) {
    use_zone("HKT-8");
    static const struct {
        const char *text;
        int64_t offset;
    } valid[] = {
        {"2026-03-01", -8 * HOUR},
        {" 2026/03/01 08:01 ", 60},
        {"1 Mar 2026 08:00:05", 5},
        {"March 1, 2026", -8 * HOUR},
        {"2026-03-01T00:00:07.25Z", 7},
        {"2026-03-01 02:00 UTC", 2 * HOUR},
        {"2026-03-01T00:00:00-05:30", 19800},
        {"@1772323201", 1},
        {"20260301", -8 * HOUR},
        {"2026-03-01  2:30pm", 6 * HOUR + 1800},
        {"2026-03-01 12:00 AM", -8 * HOUR},
        {"Sun, 01 Mar 2026 01:00:02 +0100", 2},
        {"Sun Mar  1 08:00:03 HKT 2026", 3},
        {"Sun Mar  1 00:00:04 UTC 2026", 4},
    };
    int64_t t;
    for (size_t i = 0; i < COUNT(valid); i++) {
        assert_ok(parse_time(valid[i].text, &t));
        assert_int_equal(t - MARCH_FIRST, valid[i].offset);
    }
    static const char *const invalid[] = {"",    "2026-02-29",  "2026-13-01", "26-03-01", "2026-03-01 25:00",
                                          "@-1", "2026-03-01x", "soon",       "3 ago",    "2026-03-01 14"};
    for (size_t i = 0; i < COUNT(invalid); i++)
        assert_status(parse_time(invalid[i], &t), ERR_USAGE);
    assert_string_equal(format_rfc3339(-1, 5).s, "1969-12-31T23:59:59.000000005Z");
    assert_string_equal(format_local_time(INT64_MAX).s, "@9223372036854775807");
}

static void assert_time(const char *text, const char *expected) {
    int64_t t;
    assert_ok(parse_time(text, &t));
    if (strcmp(format_rfc3339(t, 0).s, expected) != 0)
        fail_msg("%s was read as %s", text, format_rfc3339(t, 0).s);
}

TEST(dates_as_programs_print_them) {
    use_zone("CET-1CEST,M3.5.0,M10.5.0/3");
    static const char *const spellings[] = {
        "Sun Mar  1 15:30:00 CET 2026",
        "Sun Mar  1 03:30:00 PM CET 2026",
        "Sun 01 Mar 2026 02:30:00 PM UTC",
        "Sun  1 Mar 14:30:00 GMT 2026",
        "Sun Mar  1 17:30:00 +03 2026",
        "Sun Mar  1 08:15:00 PM +0545 2026",
        "Sun Mar  1 09:30:00 EST 2026",
        "Sun Mar  1 15:30:00 2026",
        "Sun Mar 1 06:30:00 2026 -0800",
        "Sun, 01 Mar 2026 15:30:00 +0100",
        "Sun, 01 Mar 2026 14:30:00 GMT",
        "Sunday, 01-Mar-26 14:30:00 GMT",
        "Sun 2026-03-01 15:30:00 CET",
        "Sun 2026-03-01 14:30:00.123456 UTC",
        "Mon 2026-03-02 03:30:00 NZDT",
        "2026-03-01T15:30:00,123456789+01:00",
        "2026-03-01T20+05:30",
        "2026-03-01 16:30 CEST",
        "20260301T143000Z",
        "20260301T1530",
        "20260301T153000+0100",
    };
    for (size_t i = 0; i < COUNT(spellings); i++)
        assert_time(spellings[i], "2026-03-01T14:30:00Z");
}

TEST(a_date_in_doubt_is_refused_with_the_cause) {
    use_zone("CET-1CEST,M3.5.0,M10.5.0/3");
    static const char *const cases[][2] = {
        {"Sun Mar  1 14:30:00 IST 2026", "which time zone IST is"},
        {"2026-03-01 14:30 AMT", "which time zone AMT is"},
        {"Mon, 01 Mar 2026 14:30:00 +0000", "2026-03-01 is a Sunday"},
        {"2026-03-29 02:30", "does not exist in the local time zone"},
        {"2026-04-31", "has no day 31"},
        {"Sun Mar  1 14:30:00 UTC", "is not a date"},
        {"2026-03-01 14:30 +9900", "is not a date"},
        {"2026-03-01 14:30.5", "is not a date"},
        {"2026-03-05-14:30", "is not a date"},
        {"20260301T256000Z", "is not a date"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        int64_t t;
        assert_status(parse_time(cases[i][0], &t), ERR_USAGE);
        assert_message(cases[i][1]);
    }
}

TEST(dates_around_a_change_of_the_clocks) {
    use_zone("GMT0BST,M3.5.0/1,M10.5.0");
    assert_time("Sun 25 Oct 01:30:00 BST 2026", "2026-10-25T00:30:00Z");
    assert_time("Sun Oct 25 01:30:00 GMT 2026", "2026-10-25T01:30:00Z");
    assert_time("2026-10-25 01:30", "2026-10-25T00:30:00Z");
    assert_time("2026-03-29 02:00", "2026-03-29T01:00:00Z");
    use_zone("CST5CDT,M3.2.0/0,M11.1.0/1");
    assert_time("2026-03-08", "2026-03-08T05:00:00Z");
}

TEST(a_limit_of_today_starts_at_midnight) {
    use_zone("HKT-8");
    int64_t before = clock_unix(), t;
    assert_ok(parse_time_limit("today", &t));
    assert_int_equal((t + 8 * HOUR) % DAY, 0);
    assert_in_range(t, before - DAY, clock_unix());
}

TEST(relative_dates_count_from_now) {
    use_zone("UTC0");
    static const char *const by_days_back[] = {"now", "Yesterday", "2 days ago"};
    for (size_t i = 0; i < COUNT(by_days_back); i++) {
        int64_t before = clock_unix(), t;
        assert_ok(parse_time(by_days_back[i], &t));
        assert_in_range(t + (int64_t)i * DAY, before, clock_unix());
    }
}

TEST(json_stays_valid_and_loses_no_byte) {
    OWNED(json_t) document = json_document("test", 1);
    SCOPED(strings) list = {0};
    strings_add(&list, "a");
    strings_add(&list, "\xfe");
    json_set_text(document, "plain", "\xc3\xa9\n");
    json_set_text(document, "raw", "a\xff");
    json_set_texts(document, "list", &list);
    SCOPED(buf) text = {0};
    buf_json(&text, document, JSON_COMPACT);
    assert_string_equal(buf_string(&text),
                        "{\"reed\":\"test\",\"version\":1,\"plain\":\"\xc3\xa9\\n\",\"raw\":\"a\\\\xff\","
                        "\"raw_base64\":\"Yf8=\",\"list\":[\"a\",\"\\\\xfe\"],"
                        "\"list_base64\":[\"YQ==\",\"/g==\"]}\n");
    OWNED(json_t) parsed = NULL;
    assert_ok(json_parse_versioned(buf_span(&text), "test", (version_range){1, 1}, "the file", &parsed,
                                   &(uint8_t){0}));
    AUTO_FREE char *raw = json_get_text(parsed, "raw");
    assert_string_equal(raw, "a\xff");
    assert_null(json_get_text(parsed, "version"));
}

TEST(a_document_has_its_kind_and_version) {
    static const char *const damaged[] = {"",
                                          "[]",
                                          "{\"reed\":\"test\"}",
                                          "{\"reed\":\"other\",\"version\":1}",
                                          "{\"reed\":\"test\",\"version\":-1}",
                                          "{\"reed\":\"test\",\"version\":1,\"version\":1}"};
    json_t *parsed = NULL;
    for (size_t i = 0; i < COUNT(damaged); i++)
        assert_status(json_parse_versioned(span_text(damaged[i]), "test", (version_range){1, 1}, "f", &parsed,
                                           &(uint8_t){0}),
                      ERR_DAMAGED);
    assert_status(json_parse_versioned(span_text("{\"reed\":\"test\",\"version\":2}"), "test",
                                       (version_range){1, 1}, "f", &parsed, &(uint8_t){0}),
                  ERR_NEWER);
    assert_null(parsed);
}

RUN_TESTS(cmocka_unit_test(dates_as_programs_print_them),
          cmocka_unit_test(a_date_in_doubt_is_refused_with_the_cause),
          cmocka_unit_test(dates_around_a_change_of_the_clocks),
          cmocka_unit_test(a_limit_of_today_starts_at_midnight),
          cmocka_unit_test(nothing_that_steers_a_terminal_gets_through), cmocka_unit_test(utf8_is_strict),
          cmocka_unit_test(folding_hides_case_and_form_but_no_byte),
          cmocka_unit_test(hex_has_exactly_the_length_asked_for),
          cmocka_unit_test(lines_are_the_same_from_any_editor), cmocka_unit_test(an_empty_file_has_no_lines),
          cmocka_unit_test(a_file_that_is_not_text_is_refused_by_name), cmocka_unit_test(counts),
          cmocka_unit_test(sizes), cmocka_unit_test(durations),
          cmocka_unit_test(going_back_follows_the_calendar), cmocka_unit_test(dates),
          cmocka_unit_test(relative_dates_count_from_now),
          cmocka_unit_test(json_stays_valid_and_loses_no_byte),
          cmocka_unit_test(a_document_has_its_kind_and_version))
