/* What people type: patterns, files of lines, sizes, durations and dates; and names on their way out. */
#include "base/json.h"
#include "base/pattern.h"
#include "base/text.h"
#include "fuzz/harness.h"

#include <locale.h>

/* PATTERN is followed by a pattern, a NUL and a path. */
enum { PATTERN, LINES, QUANTITY, NAME, CHOICES };

void fuzz_start(void) {
    static const char *const quantities[] = {"1.5 GiB/s",
                                             "18446744073709551615",
                                             "1y6m",
                                             "2 weeks, 3 days and 90min",
                                             "3 days ago",
                                             "@1700000000",
                                             "yesterday",
                                             "2026-03-01T14:30:00.5+08:00",
                                             "Mar 1, 2026",
                                             "1 Mar 2026 14:30",
                                             "2026/03/01 UTC",
                                             "20260301T143000Z",
                                             "Sun Mar  1 02:30:00 PM CET 2026",
                                             "Sunday, 01-Mar-26 14:30:00 GMT"};
    EXPECT(setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3", 1) == 0 && setenv("A", "/home/a", 1) == 0);
    setlocale(LC_CTYPE, "C.UTF-8");
    for (size_t i = 0; i < COUNT(quantities); i++)
        seed_with(QUANTITY, span_text(quantities[i]));
    seed_with(PATTERN, SPAN_OF("/home/**/[!a-c]?\\*[[:digit:]]*\0/home/a/b/dx*1.c"));
    seed_with(PATTERN, SPAN_OF("*.o\0/src/main.o"));
    seed_with(PATTERN, SPAN_OF("~/[\u00e0-\u00ff]?\xff*\0/~/e\u0301\u00df\xff"));
    seed_with(LINES, span_text("\xef\xbb\xbf# comment\r\n$A/x\r\n\r\n!${A}/x/$$y\r *.o "));
    seed_with(LINES, (span){(const uint8_t *)"\xff\xfe*\0.\0o\0\r\0\n\0", 12});
    seed_with(NAME, span_text("caf\xc3\xa9\n\x1b[0m\\\xff\xe2\x80\xae\xf0\x9f\x8c\xbe"));
}

static void try_pattern(const char *text, const char *path, bool ignore_case) {
    SCOPED(patterns) list = {0};
    status result = patterns_add(&list, text, ignore_case);
    EXPECT(result == (list.n ? OK : ERR_USAGE));
    AUTO_FREE char *child = xprintf("%s/child", path);
    bool below, matched = patterns_match(&list, path, &below);
    bool child_matched = patterns_match(&list, child, NULL);
    EXPECT(!matched || child_matched);
    EXPECT(!child_matched || below);
}

static void try_lines(span input) {
    SCOPED(buf) text = {0};
    SCOPED(patterns) list = {0};
    buf_add(&text, input);
    status result = patterns_add_lines(&list, &text, "the file", false);
    EXPECT(result == OK || result == ERR_USAGE);
    EXPECT(result != OK || strcspn(buf_string(&text), "\r") == text.n);
    patterns_match(&list, "/home/a/x/main.o", NULL);
}

static void try_quantity(const char *text) {
    uint64_t number;
    duration d;
    int64_t moment, again;
    if (parse_count(text, 1000, &number) == OK)
        EXPECT(number <= 1000);
    if (parse_size(text, KIB, &number) == OK)
        EXPECT(number <= INT64_MAX && *format_size(number).s);
    if (parse_duration(text, true, &d) == OK)
        EXPECT(time_before(1700000000, d) <= 1700000000);
    if (parse_time(text, &moment) == OK && moment >= 0 && moment < 253402300800)
        EXPECT(parse_time(format_rfc3339(moment, 0).s, &again) == OK && again == moment);
}

static void try_name(const char *name) {
    SCOPED(buf) escaped = {0};
    buf_escaped(&escaped, span_text(name));
    EXPECT(utf8_valid(buf_span(&escaped)));
    for (size_t i = 0; i < escaped.n; i++)
        EXPECT(escaped.p[i] >= ' ' && escaped.p[i] != 0x7f);
    SCOPED(buf) composed = {0};
    SCOPED(buf) folded = {0};
    SCOPED(buf) both = {0};
    text_compose(span_text(name), &composed);
    text_fold(span_text(name), &folded);
    text_fold(buf_span(&composed), &both);
    EXPECT(span_equal(buf_span(&folded), buf_span(&both)));
    OWNED(json_t) document = json_document("test", 1);
    OWNED(json_t) parsed = NULL;
    SCOPED(buf) text = {0};
    json_set_text(document, "name", name);
    buf_json(&text, document, 0);
    EXPECT(json_parse_versioned(buf_span(&text), "test", (version_range){1, 1}, "the output", &parsed,
                                &(uint8_t){0}) == OK);
    AUTO_FREE char *again = json_get_text(parsed, "name");
    EXPECT(again && strcmp(again, name) == 0);
}

void fuzz_one(span input) {
    reader in = reader_of(input);
    uint8_t first = rd_u8(&in);
    span rest = rd_take(&in, in.n);
    AUTO_FREE char *text = xstrndup(rest.p, rest.n);
    size_t length = strlen(text);
    if (first % CHOICES == PATTERN)
        try_pattern(text, text + length + (length < rest.n), first & 0x80);
    else if (first % CHOICES == LINES)
        try_lines(rest);
    else if (first % CHOICES == QUANTITY)
        try_quantity(text);
    else
        try_name(text);
}
