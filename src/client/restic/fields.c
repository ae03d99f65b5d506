#include "client/restic/fields.h"

#include "base/text.h"

#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <sodium.h>
#include <time.h>
#include <utf8proc.h>

/* A node has only so many fields of 64 bits. */
enum { MOST_LARGE_NUMBERS = 8 };
enum { NANOSECOND_DIGITS = 9 };
#define GO_ZERO_TIME INT64_C(-62135596800)

typedef struct {
    const spans *parts;
    size_t index, offset;
} joined_input;

static size_t read_joined(void *to, size_t size, void *context) {
    joined_input *in = context;
    while (in->index < in->parts->n && in->offset == in->parts->at[in->index].n) {
        in->index++;
        in->offset = 0;
    }
    if (in->index == in->parts->n)
        return 0;
    span part = in->parts->at[in->index];
    size = LESSER(size, part.n - in->offset);
    memcpy(to, part.p + in->offset, size);
    in->offset += size;
    return size;
}

/* What jansson gets from a callback stays on the stack, and the text may be the master key. */
static json_t *load_parts(const spans *parts, size_t flags, json_error_t *error) {
    if (parts->n == 1)
        return json_loadb((const char *)parts->at[0].p, parts->at[0].n, flags, error);
    return json_load_callback(read_joined, &(joined_input){.parts = parts}, flags, error);
}

/* Puts quotes around the digits that end `end` bytes into the last part. */
static bool quote_number(spans *parts, size_t end) {
    span last = parts->at[parts->n - 1];
    if (end > last.n)
        return false;
    size_t start = end;
    while (start > 0 && isdigit(last.p[start - 1]))
        start--;
    parts->at[parts->n - 1].n = start;
    vec_add(parts, span_text("\""));
    vec_add(parts, ((span){last.p + start, end - start}));
    vec_add(parts, span_text("\""));
    vec_add(parts, ((span){last.p + end, last.n - end}));
    return true;
}

/* jansson's integers are signed, and some file systems use all 64 bits of an inode's number. So a number that
 * it finds too large is given to it again as a string. */
static STATUS parse_object(span text, size_t flags, json_t **out, size_t *size) {
    if (text.n > INT_MAX / 2 + 1)
        return failure(ERR_DAMAGED, "its JSON is too long");
    AUTO_FREE spans parts = {0};
    vec_add(&parts, text);
    for (size_t quoted = 0;; quoted++) {
        json_error_t error;
        OWNED(json_t) value = load_parts(&parts, flags | JSON_ALLOW_NUL, &error);
        size_t end = (size_t)error.position - 2 * quoted;
        if (json_is_object(value)) {
            *out = TAKE(value);
            *size = end;
            return OK;
        }
        size_t before_last = text.n - parts.at[parts.n - 1].n;
        bool overflows = !value && json_error_code(&error) == json_error_numeric_overflow;
        if (!overflows || quoted == MOST_LARGE_NUMBERS || !quote_number(&parts, end - before_last))
            return failure(ERR_DAMAGED, "it is no valid JSON object");
    }
}

status restic_limit_values(span text) {
    enum { MOST_CONTAINERS = 1 << 23, MOST_COMMAS = 1 << 26 };
    if (text.n <= MOST_CONTAINERS)
        return OK;
    size_t containers = 0, commas = 0;
    for (size_t i = 0; i < text.n; i++) {
        containers += text.p[i] == '{' || text.p[i] == '[';
        commas += text.p[i] == ',';
    }
    if (containers > MOST_CONTAINERS || commas > MOST_COMMAS)
        return failure(ERR_DAMAGED, "its JSON has more values than reed's limit");
    return OK;
}

status restic_parse_json(span text, json_t **out) {
    size_t size;
    TRY(restic_limit_values(text));
    return parse_object(text, 0, out, &size);
}

status restic_parse_first(span text, json_t **out, size_t *size) {
    return parse_object(text, JSON_DISABLE_EOF_CHECK, out, size);
}

static bool is_at_end(const element_cursor *cursor) {
    span rest = cursor->rest;
    return span_take_prefix(&rest, cursor->closing) && (rest.n == 0 || span_equal(rest, span_text("\n")));
}

element_cursor element_cursor_of(span text, const char *opening, const char *closing) {
    bool is_usual = span_take_prefix(&text, opening);
    return (element_cursor){.rest = text, .closing = closing, .is_odd = !is_usual};
}

bool element_cursor_has_more(const element_cursor *cursor) {
    return !cursor->is_odd && !is_at_end(cursor);
}

void element_cursor_skip(element_cursor *cursor, size_t size) {
    reader in = reader_of(cursor->rest);
    rd_take(&in, size);
    cursor->rest = (span){in.p, in.n};
    bool has_comma = span_take_prefix(&cursor->rest, ",");
    cursor->is_odd = has_comma == is_at_end(cursor);
}

restic_fields restic_fields_of(const json_t *json) {
    return (restic_fields){.object = json};
}

void field_require(restic_fields *in, const char *key, bool condition) {
    if (!condition && !in->bad_key)
        in->bad_key = key;
}

status restic_fields_finish(const restic_fields *in) {
    if (!json_is_object(in->object))
        return failure(ERR_DAMAGED, "it is no valid JSON object");
    return in->bad_key ? failure(ERR_DAMAGED, "its field \"%s\" is not valid", in->bad_key) : OK;
}

static const json_t *value_of(const restic_fields *in, const char *key) {
    const json_t *value = json_object_get(in->object, key);
    return json_is_null(value) ? NULL : value;
}

bool field_is_set(const restic_fields *in, const char *key) {
    return value_of(in, key) != NULL;
}

static bool read_number(const json_t *value, uint64_t *out) {
    *out = (uint64_t)json_integer_value(value);
    if (json_is_integer(value))
        return json_integer_value(value) >= 0;
    const char *digits = json_string_value(value);
    if (!digits || strspn(digits, "0123456789") != json_string_length(value))
        return false;
    errno = 0;
    *out = strtoull(digits, NULL, 10);
    return errno == 0 && *out > INT64_MAX;
}

uint64_t field_number(restic_fields *in, const char *key, uint64_t max) {
    const json_t *value = value_of(in, key);
    uint64_t number = 0;
    bool is_valid = !value || (read_number(value, &number) && number <= max);
    field_require(in, key, is_valid);
    return is_valid ? number : 0;
}

static span text_of(const json_t *value) {
    if (!json_is_string(value))
        return span_text("");
    return (span){(const uint8_t *)json_string_value(value), json_string_length(value)};
}

span field_text(restic_fields *in, const char *key) {
    const json_t *value = value_of(in, key);
    field_require(in, key, !value || json_is_string(value));
    return text_of(value);
}

const json_t *field_array(restic_fields *in, const char *key) {
    const json_t *value = value_of(in, key);
    field_require(in, key, !value || json_is_array(value));
    return value;
}

void field_strings(restic_fields *in, const char *key, strings *out) {
    const json_t *list = field_array(in, key);
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *item = json_array_get(list, i);
        span text = text_of(item);
        field_require(in, key, json_is_string(item) && !memchr(text.p, 0, text.n));
        strings_add(out, (const char *)text.p);
    }
}

void field_bytes(restic_fields *in, const char *key, buf *out) {
    span text = field_text(in, key);
    size_t size = 0;
    int result = sodium_base642bin(buf_room(out, text.n + 1), text.n + 1, (const char *)text.p, text.n, NULL,
                                   &size, NULL, sodium_base64_VARIANT_ORIGINAL);
    field_require(in, key, result == 0);
    out->n += size;
}

static digest id_of(restic_fields *in, const char *key, const json_t *value) {
    digest id = {0};
    span text = text_of(value);
    field_require(in, key, text.n == 2 * sizeof id && hex_decode((const char *)text.p, &id, sizeof id));
    return id;
}

digest field_id(restic_fields *in, const char *key) {
    return id_of(in, key, value_of(in, key));
}

void field_ids(restic_fields *in, const char *key, digests *out) {
    const json_t *list = field_array(in, key);
    for (size_t i = 0; i < json_array_size(list); i++)
        vec_add(out, id_of(in, key, json_array_get(list, i)));
}

static uint8_t peek(const reader *in) {
    return in->n ? *in->p : 0;
}

static unsigned read_digits(reader *in, size_t count, unsigned base) {
    static const char digits[] = "0123456789abcdef";
    unsigned value = 0;
    for (size_t i = 0; i < count; i++) {
        const char *found = memchr(digits, ascii_lower(rd_u8(in)), base);
        rd_require(in, found != NULL);
        value = value * base + (found ? (unsigned)(found - digits) : 0);
    }
    return value;
}

/* Two digits, after that separator. */
static int read_part(reader *in, uint8_t separator, unsigned least, unsigned most) {
    rd_require(in, rd_u8(in) == separator);
    unsigned value = read_digits(in, 2, 10);
    rd_require(in, value >= least && value <= most);
    return (int)value;
}

static uint32_t read_fraction(reader *in) {
    if (peek(in) != '.')
        return 0;
    rd_u8(in);
    rd_require(in, isdigit(peek(in)));
    uint32_t nanoseconds = 0;
    for (int i = 0; i < NANOSECOND_DIGITS; i++)
        nanoseconds = nanoseconds * 10 + (isdigit(peek(in)) ? read_digits(in, 1, 10) : 0);
    while (!in->bad && isdigit(peek(in)))
        rd_u8(in);
    return nanoseconds;
}

static int32_t read_utc_offset(reader *in) {
    if (peek(in) == 'Z') {
        rd_u8(in);
        return 0;
    }
    bool is_west = peek(in) == '-';
    int32_t hours = read_part(in, is_west ? '-' : '+', 0, 23);
    int32_t seconds = hours * 3600 + read_part(in, ':', 0, 59) * 60;
    return is_west ? -seconds : seconds;
}

timestamp field_time(restic_fields *in, const char *key, time_zone *zone) {
    if (!field_is_set(in, key))
        return (timestamp){.seconds = GO_ZERO_TIME};
    reader text = reader_of(field_text(in, key));
    struct tm parts = {.tm_year = (int)read_digits(&text, 4, 10) - 1900};
    parts.tm_mon = read_part(&text, '-', 1, 12) - 1;
    parts.tm_mday = read_part(&text, '-', 1, 31);
    parts.tm_hour = read_part(&text, 'T', 0, 23);
    parts.tm_min = read_part(&text, ':', 0, 59);
    parts.tm_sec = read_part(&text, ':', 0, 59);
    uint32_t nanoseconds = read_fraction(&text);
    int32_t utc_offset = read_utc_offset(&text);

    int day = parts.tm_mday;
    int64_t seconds = timegm(&parts) - utc_offset;
    bool is_valid = !text.bad && text.n == 0 && parts.tm_mday == day;
    field_require(in, key, is_valid);
    if (!is_valid)
        return (timestamp){0};
    if (zone)
        *zone = (time_zone){.is_known = true, .utc_offset = utc_offset};
    return (timestamp){.seconds = seconds, .nanoseconds = nanoseconds};
}

static void read_character(reader *in, size_t digits, buf *out) {
    unsigned code = read_digits(in, digits, 16);
    rd_require(in, code <= INT32_MAX && utf8proc_codepoint_valid((int32_t)code));
    if (!in->bad)
        out->n += (size_t)utf8proc_encode_char((int32_t)code, buf_room(out, 4));
}

/* What follows a backslash. */
static void read_escape(reader *in, buf *out) {
    static const char letters[] = "abfnrtv\\\"", meanings[] = "\a\b\f\n\r\t\v\\\"";
    if (isdigit(peek(in))) {
        unsigned byte = read_digits(in, 3, 8);
        rd_require(in, byte <= UINT8_MAX);
        buf_u8(out, (uint8_t)byte);
        return;
    }
    uint8_t letter = rd_u8(in);
    const char *simple = letter ? strchr(letters, letter) : NULL;
    if (simple)
        buf_u8(out, (uint8_t)meanings[simple - letters]);
    else if (letter == 'x')
        buf_u8(out, (uint8_t)read_digits(in, 2, 16));
    else if (letter == 'u' || letter == 'U')
        read_character(in, letter == 'u' ? 4 : 8, out);
    else
        rd_require(in, false);
}

void field_quoted(restic_fields *in, const char *key, buf *out) {
    reader text = reader_of(field_text(in, key));
    while (text.n && !text.bad) {
        const uint8_t *backslash = memchr(text.p, '\\', text.n);
        buf_add(out, rd_take(&text, backslash ? (size_t)(backslash - text.p) : text.n));
        if (!backslash)
            break;
        rd_u8(&text);
        read_escape(&text, out);
    }
    field_require(in, key, !text.bad);
}
