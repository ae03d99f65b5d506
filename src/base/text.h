/* Text for people and from people: hex, escaping, lines of a typed file, sizes, durations and dates. */
#pragma once

#include "base/bytes.h"

/* A short string returned by value. `f(x).s` is valid until the end of the full expression. */
typedef struct {
    char s[80];
} phrase;

phrase hex_of(span bytes); /* at most 39 bytes */
static inline phrase hex_id(const digest *id) {
    return hex_of(SPAN_OF(*id));
}
static inline phrase short_id(const digest *id) {
    return hex_of((span){id->b, 4});
}
void buf_hex(buf *b, span bytes);
/* True if `text` is exactly n bytes in hex. */
bool hex_decode(const char *text, void *out, size_t n);

/* The length of the UTF-8 character that starts `s`, or 0 if there is no valid one. */
size_t utf8_length(span s);
bool utf8_valid(span s);
static inline bool utf8_is_continuation(uint8_t byte) {
    return (byte & 0xc0) == 0x80;
}
/* The length of the UTF-8 byte order mark that starts the text, or 0 if there is none. */
size_t utf8_mark_length(span text);
bool has_utf16_mark(span text);
/* Appends `s` with controls, direction marks and invalid bytes as \xNN and a backslash doubled. */
void buf_escaped(buf *b, span s);
/* Appends `name` in Unicode's composed form (NFC), so that an accent compares equal whether it is part of its
 * letter or follows it. Invalid bytes pass unchanged. */
void text_compose(span name, buf *out);
/* The same, with case folded too: names that differ only in case or in form give the same bytes. */
void text_fold(span name, buf *out);
bool text_is_ascii(span s);
/* Unlike tolower, this does not depend on the locale. */
static inline uint8_t ascii_lower(uint8_t c) {
    return c >= 'A' && c <= 'Z' ? (uint8_t)(c - 'A' + 'a') : c;
}

bool starts_with(const char *s, const char *prefix);
/* Turns a file that a person saved into UTF-8 with LF line ends: it may have a BOM, CRLF or CR, or be
 * UTF-16. Fails on a NUL byte. */
STATUS text_normalize(buf *text, const char *name);
/* Every line of such a file, blank ones too, so that index + 1 is the line number. */
STATUS text_lines(buf *text, const char *name, strings *lines);
/* Cuts white space from both ends, in place. */
char *text_trim(char *s);

/* "1 file", "2 files". */
phrase counted(uint64_t count, const char *noun);
phrase format_size(uint64_t bytes);
phrase format_seconds(double seconds);
phrase format_local_time(int64_t seconds);
phrase format_rfc3339(int64_t seconds, uint32_t nanoseconds);

/* A span of the calendar: months and days vary in length. */
typedef struct {
    int64_t months, days, seconds;
} duration;

/* These fail with ERR_USAGE and say what they accept. */
STATUS parse_count(const char *text, uint64_t max, uint64_t *out);
/* "64K", "1.5 GiB", "2mb". All units are powers of 1024; a bare number counts `unit` bytes. */
STATUS parse_size(const char *text, uint64_t unit, uint64_t *out);
/* "26h", "1y6m", "2 weeks, 3 days", "90min". A lone "m" is refused, but for restic's rules of retention,
 * where it is months. */
STATUS parse_duration(const char *text, bool m_is_months, duration *out);
/* By the local calendar. Where that leads to a time that came twice or never, it takes the earlier reading.
 */
int64_t time_before(int64_t moment, duration d);
/* The same, but a day that a change of the clocks shortened still counts 24 hours. */
int64_t time_fully_before(int64_t moment, duration d);
/* The same, in a zone whose offset from UTC never changes. */
int64_t time_before_at_offset(int64_t moment, duration d, int32_t utc_offset);
/* That of the local zone at that moment, in seconds east of Greenwich. */
int32_t local_utc_offset(int64_t moment);
/* "2026-03-01", "2026-03-01 14:30[:00]", ISO 8601, what date(1), systemd and HTTP print, "@SECONDS", "now",
 * "today", "yesterday", "3 days ago". */
STATUS parse_time(const char *text, int64_t *out);
/* The same, with the offset from UTC that the text gives, or else the local one. */
STATUS parse_time_and_offset(const char *text, int64_t *out, int32_t *utc_offset);
/* For one end of a range of times. There "today" and "yesterday" start at midnight, as a date does. */
STATUS parse_time_limit(const char *text, int64_t *out);
