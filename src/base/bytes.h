/* The byte writer and the one bounded reader.
 *
 * Fixed-width integers are little-endian. A "var" is LEB128 in its shortest form, an "svar" a zigzag
 * var, and a "blob" a var length followed by that many bytes. */
#pragma once

#include "base/memory.h"
#include "base/status.h"

/* Borrowed bytes. */
typedef struct {
    const uint8_t *p;
    size_t n;
} span;
typedef VEC(span) spans;

#define SPAN_OF(value) ((span){(const uint8_t *)&(value), sizeof(value)})
static inline span span_text(const char *s) {
    return (span){(const uint8_t *)s, strlen(s)};
}
int span_compare(span a, span b);
static inline bool span_equal(span a, span b) {
    return span_compare(a, b) == 0;
}
static inline bool span_starts_with(span s, span start) {
    return s.n >= start.n && (start.n == 0 || memcmp(s.p, start.p, start.n) == 0);
}
/* Moves past the prefix, if the text starts with it. */
static inline bool span_take_prefix(span *text, const char *prefix) {
    span start = span_text(prefix);
    if (!span_starts_with(*text, start))
        return false;
    *text = (span){text->p + start.n, text->n - start.n};
    return true;
}

/* A SHA-256 value: a fingerprint, or the id of something. */
typedef struct {
    uint8_t b[32];
} digest;
typedef VEC(digest) digests;

static inline bool digest_equal(const digest *a, const digest *b) {
    return memcmp(a, b, sizeof *a) == 0;
}
bool digest_is_zero(const digest *d);
int digest_compare(const void *a, const void *b);
/* The first eight bytes as a number, for tables and content-defined cuts. */
uint64_t digest_prefix(const digest *d);

/* Owned, growable bytes. A secret buf is wiped whenever it moves or is freed. */
typedef struct {
    uint8_t *p;
    size_t n, cap;
    bool secret;
} buf;
#define SECRET_BUF ((buf){.secret = true})

void buf_free(buf *b);
static inline span buf_span(const buf *b) {
    return (span){b->p, b->n};
}
/* Makes room for n more bytes and returns where they go; buf_extend also counts them. */
NONNULL uint8_t *buf_room(buf *b, size_t n);
NONNULL uint8_t *buf_extend(buf *b, size_t n);
void buf_put(buf *b, const void *p, size_t n);
void buf_add(buf *b, span s);
void buf_set(buf *b, span s);
void buf_u8(buf *b, uint8_t v);
void buf_u32(buf *b, uint32_t v);
void buf_u64(buf *b, uint64_t v);
void buf_var(buf *b, uint64_t v);
void buf_svar(buf *b, int64_t v);
void buf_blob(buf *b, span s);
void buf_text(buf *b, const char *s);
void buf_strings(buf *b, const strings *list);
void buf_digests(buf *b, const digest *ids, size_t n);
void buf_printf(buf *b, const char *format, ...) PRINTF(2);
/* The contents as a C string, valid until the next change. */
NONNULL char *buf_string(buf *b);
#define buf_value(b, value) buf_put(b, &(value), sizeof(value))

void store_u32(uint8_t *p, uint32_t v);

/* A read past the end or beyond a limit yields zeros and marks the reader bad for good, so a decoder
 * reads all its fields and asks once. */
typedef struct {
    const uint8_t *p;
    size_t n;
    bool bad;
} reader;

static inline reader reader_of(span s) {
    return (reader){s.p, s.n, false};
}
void rd_require(reader *r, bool condition);
span rd_take(reader *r, size_t n);
void rd_copy(reader *r, void *out, size_t n);
uint8_t rd_u8(reader *r);
bool rd_bool(reader *r);
uint32_t rd_u32(reader *r);
uint64_t rd_u64(reader *r);
uint64_t rd_var(reader *r, uint64_t max);
uint32_t rd_var32(reader *r);
int64_t rd_svar(reader *r);
/* A count of items that take at least `min_item_size` bytes each, so that it cannot exceed the input. */
size_t rd_count(reader *r, size_t max, size_t min_item_size);
span rd_blob(reader *r, size_t max);
/* A blob without NUL bytes. rd_text stores it as a C string. */
span rd_name(reader *r, size_t max);
void rd_text(reader *r, char *out, size_t size);
void rd_strings(reader *r, strings *out, size_t max_count, size_t max_length);
/* A count and that many digests, borrowed from the input. */
const digest *rd_digests(reader *r, size_t max, size_t *n);
#define rd_value(r, value) rd_copy(r, &(value), sizeof(value))
/* ERR_DAMAGED unless every read succeeded and nothing is left. */
STATUS rd_finish(const reader *r, const char *what);
/* Writes the four letters and the version byte that start a stored structure. base/version.h reads them. */
void buf_header(buf *b, const char magic[static 4], uint8_t version);
