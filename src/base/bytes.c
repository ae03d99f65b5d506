#include "base/bytes.h"

#include <endian.h>
#include <stdarg.h>
#include <stdio.h>

int span_compare(span a, span b) {
    int order = a.n && b.n ? memcmp(a.p, b.p, LESSER(a.n, b.n)) : 0;
    return order ? order : ORDER(a.n, b.n);
}

bool digest_is_zero(const digest *d) {
    return digest_equal(d, &(digest){0});
}

int digest_compare(const void *a, const void *b) {
    return memcmp(a, b, sizeof(digest));
}

uint64_t digest_prefix(const digest *d) {
    uint64_t v;
    memcpy(&v, d->b, sizeof v);
    return le64toh(v);
}

void buf_free(buf *b) {
    if (b->secret)
        wipe(b->p, b->cap);
    free(b->p);
    *b = (buf){.secret = b->secret};
}

/* This is kept out of line, so that the usual case of buf_room is cheap enough to be inlined. */
__attribute__((noinline)) static void grow(buf *b, size_t n) {
    require_memory(n < SIZE_MAX / 4 - b->n);
    size_t cap = GREATER(b->n + n, b->cap * 2 + 64);
    if (b->secret && b->p) {
        uint8_t *moved = memcpy(xrealloc(NULL, cap), b->p, b->n);
        wipe(b->p, b->cap);
        free(b->p);
        b->p = moved;
    } else {
        b->p = xrealloc(b->p, cap);
    }
    b->cap = cap;
}

uint8_t *buf_room(buf *b, size_t n) {
    if (!b->p || n > b->cap - b->n)
        grow(b, n);
    return b->p + b->n;
}

uint8_t *buf_extend(buf *b, size_t n) {
    uint8_t *p = buf_room(b, n);
    b->n += n;
    return p;
}

void buf_put(buf *b, const void *p, size_t n) {
    if (n)
        memcpy(buf_extend(b, n), p, n);
}

void buf_add(buf *b, span s) {
    buf_put(b, s.p, s.n);
}

void buf_set(buf *b, span s) {
    b->n = 0;
    buf_add(b, s);
}

void buf_u8(buf *b, uint8_t v) {
    *buf_extend(b, 1) = v;
}

void store_u32(uint8_t *p, uint32_t v) {
    v = htole32(v);
    memcpy(p, &v, sizeof v);
}

void buf_u32(buf *b, uint32_t v) {
    store_u32(buf_extend(b, 4), v);
}

void buf_u64(buf *b, uint64_t v) {
    v = htole64(v);
    buf_value(b, v);
}

void buf_var(buf *b, uint64_t v) {
    uint8_t *p = buf_room(b, 10);
    for (; v >= 0x80; v >>= 7)
        *p++ = (uint8_t)(v | 0x80);
    *p++ = (uint8_t)v;
    b->n = (size_t)(p - b->p);
}

void buf_svar(buf *b, int64_t v) {
    uint64_t doubled = (uint64_t)v << 1;
    buf_var(b, v < 0 ? ~doubled : doubled);
}

void buf_blob(buf *b, span s) {
    buf_var(b, s.n);
    buf_add(b, s);
}

void buf_text(buf *b, const char *s) {
    buf_blob(b, span_text(s));
}

void buf_strings(buf *b, const strings *list) {
    buf_var(b, list->n);
    vec_each (item, list)
        buf_text(b, *item);
}

void buf_digests(buf *b, const digest *ids, size_t n) {
    buf_var(b, n);
    buf_put(b, ids, n * sizeof *ids);
}

void buf_printf(buf *b, const char *format, ...) {
    va_list args, again;
    va_start(args, format);
    va_copy(again, args);
    int n = vsnprintf(NULL, 0, format, args);
    require_memory(n >= 0);
    vsnprintf((char *)buf_room(b, (size_t)n + 1), (size_t)n + 1, format, again);
    b->n += (size_t)n;
    va_end(again);
    va_end(args);
}

char *buf_string(buf *b) {
    *buf_room(b, 1) = 0;
    return (char *)b->p;
}

void buf_header(buf *b, const char magic[static 4], uint8_t version) {
    buf_put(b, magic, 4);
    buf_u8(b, version);
}

void rd_require(reader *r, bool condition) {
    if (!condition) {
        r->bad = true;
        r->n = 0;
    }
}

span rd_take(reader *r, size_t n) {
    rd_require(r, n <= r->n);
    if (r->bad || n == 0)
        return (span){r->p, 0};
    span s = {r->p, n};
    r->p += n;
    r->n -= n;
    return s;
}

void rd_copy(reader *r, void *out, size_t n) {
    span s = rd_take(r, n);
    if (s.n)
        memcpy(out, s.p, n);
    else
        memset(out, 0, n);
}

uint8_t rd_u8(reader *r) {
    uint8_t v;
    rd_value(r, v);
    return v;
}

bool rd_bool(reader *r) {
    return rd_var(r, 1) != 0;
}

uint32_t rd_u32(reader *r) {
    uint32_t v;
    rd_value(r, v);
    return le32toh(v);
}

uint64_t rd_u64(reader *r) {
    uint64_t v;
    rd_value(r, v);
    return le64toh(v);
}

uint64_t rd_var(reader *r, uint64_t max) {
    uint64_t v = 0;
    for (unsigned shift = 0;; shift += 7) {
        uint8_t byte = rd_u8(r);
        bool fits_64_bits = shift < 63 || byte <= 1;
        bool is_shortest_form = shift == 0 || byte != 0;
        rd_require(r, fits_64_bits && is_shortest_form);
        v |= (uint64_t)(byte & 0x7f) << shift;
        if (r->bad || byte < 0x80)
            break;
    }
    rd_require(r, v <= max);
    return r->bad ? 0 : v;
}

uint32_t rd_var32(reader *r) {
    return (uint32_t)rd_var(r, UINT32_MAX);
}

int64_t rd_svar(reader *r) {
    uint64_t v = rd_var(r, UINT64_MAX);
    return (int64_t)(v & 1 ? ~(v >> 1) : v >> 1);
}

size_t rd_count(reader *r, size_t max, size_t min_item_size) {
    size_t n = (size_t)rd_var(r, max);
    rd_require(r, n <= r->n / min_item_size);
    return r->bad ? 0 : n;
}

span rd_blob(reader *r, size_t max) {
    return rd_take(r, (size_t)rd_var(r, max));
}

span rd_name(reader *r, size_t max) {
    span s = rd_blob(r, max);
    rd_require(r, s.n == 0 || !memchr(s.p, 0, s.n));
    return r->bad ? (span){s.p, 0} : s;
}

void rd_text(reader *r, char *out, size_t size) {
    span s = rd_name(r, size - 1);
    if (s.n)
        memcpy(out, s.p, s.n);
    out[s.n] = 0;
}

void rd_strings(reader *r, strings *out, size_t max_count, size_t max_length) {
    for (size_t n = rd_count(r, max_count, 1); n && !r->bad; n--) {
        span s = rd_name(r, max_length);
        vec_add(out, xstrndup(s.p, s.n));
    }
}

const digest *rd_digests(reader *r, size_t max, size_t *n) {
    *n = rd_count(r, max, sizeof(digest));
    return (const digest *)rd_take(r, *n * sizeof(digest)).p;
}

status rd_finish(const reader *r, const char *what) {
    return r->bad || r->n ? failure(ERR_DAMAGED, "%s is malformed", what) : OK;
}
