#include "client/backup/cache/notes.h"

#include "client/backup/cache/internal.h"
#include "crypto/sha256.h"

#define PAGE_BYTES (16 * KIB)

bool cache_keeps_notes(cache *c) {
    LOCK(&c->lock);
    return !chunk_cache_is_broken(c->db);
}

/* It follows the bytes. The database finds a note by a prefix of its key, and this covers the whole key. */
typedef struct {
    uint8_t b[crypto_shorthash_siphashx24_BYTES];
} note_checksum;

static note_checksum checksum_of(const digest *key, span bytes) {
    note_checksum sum;
    crypto_shorthash_siphashx24(sum.b, bytes.p, bytes.n, key->b + sizeof(uint64_t));
    return sum;
}

/* It appends to `bytes`. */
static void put_note(cache *c, chunk_cache_note_kind kind, const digest *key, buf *bytes) {
    note_checksum sum = checksum_of(key, buf_span(bytes));
    buf_value(bytes, sum);
    LOCK(&c->lock);
    chunk_cache_put_note(c->db, kind, digest_prefix(key), buf_span(bytes));
    cache_save_if_due(c);
}

static bool get_unchecked(cache *c, chunk_cache_note_kind kind, const digest *key, buf *out) {
    LOCK(&c->lock);
    return chunk_cache_get_note(c->db, kind, digest_prefix(key), out);
}

static bool get_note(cache *c, chunk_cache_note_kind kind, const digest *key, buf *out) {
    if (!get_unchecked(c, kind, key, out) || out->n < sizeof(note_checksum))
        return false;
    out->n -= sizeof(note_checksum);
    note_checksum sum = checksum_of(key, buf_span(out));
    return memcmp(out->p + out->n, sum.b, sizeof sum.b) == 0;
}

static digest key_of_page(const file_note_head *head, uint64_t number) {
    return SHA256_OF(SPAN_OF(head->key), SPAN_OF(head->tag), SPAN_OF(number));
}

void file_note_writer_free(file_note_writer *w) {
    buf_free(&w->page);
}

void file_note_begin(file_note_writer *w, const digest *key) {
    w->head = (file_note_head){.key = *key};
    w->page.n = 0;
}

static void put_full_page(file_note_writer *w) {
    if (w->head.pages == 0)
        random_bytes(&w->head.tag, sizeof w->head.tag);
    digest key = key_of_page(&w->head, w->head.pages);
    put_note(w->c, NOTE_OF_FILE, &key, &w->page);
    w->head.pages++;
    w->page.n = 0;
}

void file_note_add(file_note_writer *w, const extent *x) {
    if (w->page.n >= PAGE_BYTES)
        put_full_page(w);
    buf_var(&w->page, x->kind);
    buf_var(&w->page, x->size);
    if (x->kind == EXTENT_CHUNK)
        buf_value(&w->page, x->chunk.fingerprint);
    else if (x->kind == EXTENT_INLINE)
        buf_put(&w->page, x->bytes, (size_t)x->size);
}

void file_note_end(file_note_writer *w) {
    SCOPED(buf) last = {0};
    buf_var(&last, w->head.pages);
    buf_var(&last, w->head.tag);
    buf_add(&last, buf_span(&w->page));
    put_note(w->c, NOTE_OF_FILE, &w->head.key, &last);
}

void file_note_reader_free(file_note_reader *r) {
    buf_free(&r->page);
    buf_free(&r->last_page);
}

/* Reads the head, and gives the extents after it. */
static reader read_last_page(file_note_reader *r) {
    reader in = reader_of(buf_span(&r->last_page));
    r->head.pages = rd_var(&in, UINT32_MAX);
    r->head.tag = rd_var(&in, UINT64_MAX);
    return in;
}

bool file_note_open(cache *c, const digest *key, file_note_reader *out) {
    out->c = c;
    out->head.key = *key;
    return get_note(c, NOTE_OF_FILE, key, &out->last_page) && !read_last_page(out).bad;
}

static bool turn_page(file_note_reader *r) {
    uint64_t number = r->pages_read++;
    if (number > r->head.pages)
        return false;
    if (number == r->head.pages) {
        r->in = read_last_page(r);
        return true;
    }
    digest key = key_of_page(&r->head, number);
    r->is_broken = !get_note(r->c, NOTE_OF_FILE, &key, &r->page);
    r->in = reader_of(buf_span(&r->page));
    return !r->is_broken;
}

bool file_note_next(file_note_reader *r, extent *out) {
    while (r->in.n == 0)
        if (!turn_page(r))
            return false;
    *out = (extent){.kind = (extent_kind)rd_var(&r->in, EXTENT_INLINE)};
    out->size = rd_var(&r->in, out->kind == EXTENT_INLINE ? INLINE_MAX : INT64_MAX);
    if (out->kind == EXTENT_CHUNK)
        rd_value(&r->in, out->chunk.fingerprint);
    else if (out->kind == EXTENT_INLINE)
        rd_copy(&r->in, out->bytes, (size_t)out->size);
    r->is_broken = r->in.bad;
    return !r->is_broken;
}

void directory_note_put(cache *c, const digest *key, span path, span bytes) {
    digest at_path = SHA256_OF(SPAN_OF(*key), path);
    SCOPED(buf) note = SECRET_BUF;
    buf_set(&note, bytes);
    put_note(c, NOTE_OF_DIRECTORY, &at_path, &note);
}

bool directory_note_get(cache *c, const digest *key, span path, buf *out) {
    digest at_path = SHA256_OF(SPAN_OF(*key), path);
    return get_note(c, NOTE_OF_DIRECTORY, &at_path, out);
}
