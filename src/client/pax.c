#include "client/pax.h"

#include "base/text.h"

#include <inttypes.h>
#include <stdio.h>

/* Where the fields of a header block lie. */
enum { SIZE_AT = 124, SIZE_BYTES = 12, CHECKSUM_AT = 148, CHECKSUM_BYTES = 8, TYPE_AT = 156, MAGIC_AT = 257 };
enum { NANOSECONDS_PER_SECOND = 1000000000 };

static const char partial_comment[] = "reed: this directory held more than is listed";
static const char not_saved_comment[] = "reed: this directory was not saved";

static bool next_is_digit(const reader *in, unsigned base) {
    return in->n && *in->p >= '0' && *in->p < '0' + base;
}

/* A number that would pass INT64_MAX makes the reader bad. */
static uint64_t read_digits(reader *in, unsigned base) {
    uint64_t value = 0;
    while (!in->bad && next_is_digit(in, base)) {
        unsigned digit = rd_u8(in) - (unsigned)'0';
        rd_require(in, value <= ((uint64_t)INT64_MAX - digit) / base);
        value = value * base + digit;
    }
    return value;
}

static bool skip_byte(reader *in, uint8_t byte) {
    bool is_next = !in->bad && in->n && *in->p == byte;
    if (is_next)
        rd_u8(in);
    return is_next;
}

/* A record is "LENGTH KEY=VALUE\n", where the length is that of the whole record. */
bool pax_next(reader *records, pax_record *out) {
    size_t available = records->n;
    uint64_t length = read_digits(records, 10);
    if (!skip_byte(records, ' '))
        return false;
    size_t prefix = available - records->n;
    if (length <= prefix || length > available)
        return false;
    span line = rd_take(records, (size_t)length - prefix);
    const uint8_t *equals = memchr(line.p, '=', line.n);
    if (!equals || line.p[line.n - 1] != '\n')
        return false;
    out->key = (span){line.p, (size_t)(equals - line.p)};
    out->value = (span){equals + 1, line.n - out->key.n - strlen("=\n")};
    return true;
}

bool pax_find(span records, const char *key, span *value) {
    bool found = false;
    reader in = reader_of(records);
    for (pax_record record; pax_next(&in, &record);) {
        if (!span_equal(record.key, span_text(key)))
            continue;
        found = true;
        if (value)
            *value = record.value;
    }
    return found;
}

bool pax_key_starts_with(const pax_record *record, const char *prefix) {
    return span_starts_with(record->key, span_text(prefix));
}

static size_t decimal_digits(size_t number) {
    return (size_t)snprintf(NULL, 0, "%zu", number);
}

void pax_add(buf *records, span key, span value) {
    size_t rest = strlen(" =\n") + key.n + value.n;
    /* The length counts its own digits. */
    size_t length = rest + decimal_digits(rest + decimal_digits(rest));
    buf_printf(records, "%zu ", length);
    buf_add(records, key);
    buf_u8(records, '=');
    buf_add(records, value);
    buf_u8(records, '\n');
}

static bool gnu_escapes(uint8_t byte) {
    return byte == '=' || byte == '%';
}

void pax_add_xattr(buf *records, span name, span value) {
    SCOPED(buf) key = {0};
    buf_add(&key, span_text(PAX_XATTR));
    for (size_t i = 0; i < name.n; i++) {
        if (gnu_escapes(name.p[i]))
            buf_printf(&key, "%%%02X", name.p[i]);
        else
            buf_u8(&key, name.p[i]);
    }
    pax_add(records, buf_span(&key), value);
}

/* Whether the text starts with %XX, and the byte that this stands for. */
static bool read_escape(span text, uint8_t *byte) {
    if (text.n < 3 || text.p[0] != '%')
        return false;
    const char digits[] = {(char)text.p[1], (char)text.p[2], '\0'};
    return hex_decode(digits, byte, 1);
}

void pax_xattr_name(const pax_record *record, bool from_libarchive, buf *out) {
    reader in = reader_of(record->key);
    rd_take(&in, strlen(PAX_XATTR));
    out->n = 0;
    while (in.n) {
        uint8_t byte;
        if (read_escape((span){in.p, in.n}, &byte) && (from_libarchive || gnu_escapes(byte)))
            rd_take(&in, strlen("%XX"));
        else
            byte = rd_u8(&in);
        buf_u8(out, byte);
    }
}

/* A record holds a decimal number, so its fraction counts backwards from the second after. */
void pax_add_early_mtime(buf *records, timestamp time) {
    uint64_t seconds = -(uint64_t)time.seconds;
    uint32_t nanoseconds = 0;
    if (time.nanoseconds) {
        seconds--;
        nanoseconds = NANOSECONDS_PER_SECOND - time.nanoseconds;
    }
    AUTO_FREE char *text = xprintf("-%" PRIu64 ".%09" PRIu32, seconds, nanoseconds);
    pax_add(records, span_text("mtime"), span_text(text));
}

void pax_read_early_mtime(span records, timestamp *time) {
    span text = {0};
    pax_find(records, "mtime", &text);
    reader in = reader_of(text);
    if (!skip_byte(&in, '-'))
        return;
    uint64_t seconds = read_digits(&in, 10);
    if (in.bad)
        return;
    uint32_t nanoseconds = 0;
    skip_byte(&in, '.');
    for (uint32_t unit = NANOSECONDS_PER_SECOND / 10; unit && next_is_digit(&in, 10); unit /= 10)
        nanoseconds += unit * (rd_u8(&in) - (uint32_t)'0');
    *time = (timestamp){.seconds = -(int64_t)seconds};
    if (nanoseconds) {
        time->seconds--;
        time->nanoseconds = NANOSECONDS_PER_SECOND - nanoseconds;
    }
}

void pax_add_marks(buf *records, uint32_t marks) {
    if (marks & DIRECTORY_NOT_SAVED)
        pax_add(records, span_text("comment"), span_text(not_saved_comment));
    else if (marks & DIRECTORY_PARTIAL)
        pax_add(records, span_text("comment"), span_text(partial_comment));
}

uint32_t pax_read_marks(span records) {
    span comment = {0};
    pax_find(records, "comment", &comment);
    if (span_equal(comment, span_text(not_saved_comment)))
        return DIRECTORY_NOT_SAVED | DIRECTORY_PARTIAL;
    if (span_equal(comment, span_text(partial_comment)))
        return DIRECTORY_PARTIAL;
    return 0;
}

static size_t padding_after(size_t size) {
    return (TAR_BLOCK - size % TAR_BLOCK) % TAR_BLOCK;
}

/* Takes what follows a header block, with its padding. */
static span read_body(reader *in, span block) {
    reader field = reader_of((span){block.p + SIZE_AT, SIZE_BYTES});
    while (skip_byte(&field, ' ')) {
    }
    span body = rd_take(in, (size_t)read_digits(&field, 8));
    rd_take(in, padding_after(body.n));
    return body;
}

/* Extended headers, long names, volume labels and Solaris's ACLs come before a member's own header. */
static bool precedes_member(char type) {
    return type && strchr("xXgLKVA", type);
}

static bool has_owner_or_time(span records) {
    return pax_find(records, "uid", NULL) || pax_find(records, "gid", NULL) ||
           pax_find(records, "mtime", NULL);
}

pax_member pax_member_of(span headers) {
    pax_member found = {0};
    for (reader in = reader_of(headers); !in.bad && in.n >= TAR_BLOCK;) {
        span block = rd_take(&in, TAR_BLOCK);
        found.type = (char)block.p[TYPE_AT];
        if (!precedes_member(found.type))
            break;
        span body = read_body(&in, block);
        if (found.type == 'x' || found.type == 'X')
            found.records = body;
        if (found.type == 'g' && has_owner_or_time(body))
            found.sets_defaults = true;
    }
    return found;
}

bool pax_is_header(span bytes) {
    const span magic = span_text("ustar");
    return bytes.n >= MAGIC_AT + magic.n && span_equal((span){bytes.p + MAGIC_AT, magic.n}, magic);
}

static void set_body_size(char block[static TAR_BLOCK], uint32_t size) {
    unsigned checksum = 0;
    snprintf(block + SIZE_AT, SIZE_BYTES, "%011" PRIo32, size);
    memset(block + CHECKSUM_AT, ' ', CHECKSUM_BYTES);
    for (size_t i = 0; i < TAR_BLOCK; i++)
        checksum += (uint8_t)block[i];
    snprintf(block + CHECKSUM_AT, CHECKSUM_BYTES, "%06o", checksum);
}

void pax_replace_records(span headers, span records, buf *out) {
    static const uint8_t zeros[TAR_BLOCK];
    char block[TAR_BLOCK];
    reader in = reader_of(headers);
    rd_value(&in, block);
    read_body(&in, SPAN_OF(block));
    set_body_size(block, (uint32_t)records.n);
    buf_value(out, block);
    buf_add(out, records);
    buf_put(out, zeros, padding_after(records.n));
    buf_put(out, in.p, in.n);
}
