#include "client/backup/cache/internal.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "base/threads.h"
#include "client/backup/cache/file_cache.h"
#include "client/cache_directory.h"
#include "crypto/sha256.h"
#include "os/atomic_file.h"
#include "os/directory.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

enum { FILTER_BITS = 1 << 22 };

/* A backup that is killed loses about a tenth of its work, and at most that of ten seconds. */
#define LEAST_SAVE_INTERVAL 0.25
#define MOST_SAVE_INTERVAL 10.0
#define SHARE_OF_WORK_AT_RISK 0.1

void cache_report_failure(cache *c, const char *why) {
    if (!atomic_exchange(&c->warned, true))
        warning("cannot keep the cache in %s: %s. Without it, every backup reads all files; choose another "
                "place with --cache-dir",
                c->directory ? c->directory : "its directory", why);
}

static void on_database_failure(void *context, const char *why) {
    cache *c = context;
    if (c->is_open)
        cache_report_failure(c, why);
    else
        notice(NOTICE_DETAIL, "the cache cannot be used as it is: %s", why);
}

/* The tag tells other backup programs to leave the directory out. */
static void write_cache_tag(const char *directory) {
    span signature_line = span_text("Signature: 8a477f597d28d172789f06886806bc55\n");
    AUTO_FREE char *file = xprintf("%s/CACHEDIR.TAG", directory);
    if (access(file, F_OK) != 0)
        BEST_EFFORT(file_write(file, &signature_line, 1, 0600, FILE_REPLACE));
}

/* An earlier release, or the member while they could still read, may have left such files. A write-only host
 * reads no vault at all, so it also clears the caches of those that it wrote to before. */
static void remove_cached_contents(const char *top, const char *directory, const member *self) {
    file_cache_remove_revealing(directory);
    SCOPED(strings) names = {0};
    AUTO_CLOSE int fd = open(top, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (self->kind != MEMBER_HOST || fd < 0 || !directory_names(fd, &names))
        return;
    AUTO_FREE char *own_suffix = xprintf("-%u", self->id);
    vec_each (name, &names) {
        const char *suffix = strchr(*name, '-');
        if (!suffix || strcmp(suffix, own_suffix) != 0)
            continue;
        AUTO_FREE char *other = xprintf("%s/%s", top, *name);
        file_cache_remove_revealing(other);
    }
}

/* Leaves `file` unset if another backup is using the directory. `suffix` ends its name. */
static void claim_directory(cache *c, const vault *v, const char *suffix) {
    AUTO_FREE char *top = cache_of_repository(v->s);
    c->directory = xprintf("%s/%.16s-%u%s", top, hex_id(&v->id).s, v->s->self->id, suffix);
    if (make_directories(c->directory, 0700) != OK) {
        warning("%s. Without a cache every backup reads all files; choose one with --cache-dir",
                status_message());
        c->warned = true;
        free(TAKE(c->directory));
        return;
    }
    write_cache_tag(top);
    if (c->drops_unused)
        remove_cached_contents(top, c->directory, v->s->self);
    c->directory_fd = open(c->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (flock(c->directory_fd, LOCK_EX | LOCK_NB) == 0)
        c->file = xprintf("%s/" CHUNK_CACHE_FILE, c->directory);
}

static bool try_database(cache *c) {
    c->db = chunk_cache_open(c->file, on_database_failure, c);
    c->is_new = !chunk_cache_get_header(c->db, &c->header, sizeof c->header);
    return !chunk_cache_is_broken(c->db);
}

/* Tries the file as it is, then a new file in its place, and then a temporary database. */
static void open_database(cache *c) {
    if (try_database(c))
        return;
    chunk_cache_close(c->db);
    if (try_database(c))
        return;
    cache_report_failure(c, chunk_cache_error(c->db));
    chunk_cache_close(c->db);
    free(TAKE(c->file));
    try_database(c);
}

static cache *cache_new(const vault *v) {
    cache *c = xcalloc(1, sizeof *c);
    c->directory_fd = -1;
    c->format = session_format(v->s);
    c->opened_at = clock_seconds();
    c->saved_at = c->opened_at;
    random_bytes(&c->generation, sizeof c->generation);
    return c;
}

static void finish_opening(cache *c) {
    open_database(c);
    c->is_open = true;
    if (c->is_new)
        random_bytes(&c->header.token, sizeof c->header.token);
    if (chunk_cache_is_empty(c->db))
        c->filter = xcalloc(FILTER_BITS / 8, 1);
}

cache *cache_open(const vault *v, const label *job) {
    cache *c = cache_new(v);
    c->drops_unused = !may_read(vault_head(v), v->s->self);
    if (c->drops_unused) {
        memcpy(&c->use.job, job, sizeof c->use.job);
        random_bytes(&c->use.run, sizeof c->use.run);
    }
    claim_directory(c, v, "");
    finish_opening(c);
    return c;
}

cache *cache_open_apart(const vault *v, const digest *purpose) {
    cache *c = cache_new(v);
    AUTO_FREE char *suffix = xprintf("-%.32s", hex_id(purpose).s);
    claim_directory(c, v, suffix);
    finish_opening(c);
    c->is_new = false;
    return c;
}

cache *cache_open_temporary(const vault *v) {
    cache *c = cache_new(v);
    finish_opening(c);
    c->is_new = false;
    return c;
}

void cache_close(cache *c) {
    chunk_cache_save(c->db);
    chunk_cache_close(c->db);
    close_pointee(&c->directory_fd);
    free(c->filter);
    free(c->file);
    free(c->directory);
    free(c);
}

const char *cache_directory(const cache *c) {
    return c->directory;
}

bool cache_is_new(const cache *c) {
    return c->is_new;
}

uint64_t cache_generation(const cache *c) {
    return c->generation;
}

run_token cache_token(cache *c) {
    return c->header.token;
}

enum { SHORT_ITEM = offsetof(cache_item, is_hint) };

static void compute_checksum(const cache_item *item, size_t size,
                             uint8_t out[static crypto_shorthash_BYTES]) {
    static const uint8_t key[crypto_shorthash_KEYBYTES];
    crypto_shorthash(out, &item->is_object, size - sizeof item->checksum, key);
}

static bool is_intact(const cache_item *item, size_t size) {
    uint8_t expected[crypto_shorthash_BYTES];
    if (size != SHORT_ITEM && size != sizeof *item)
        return false;
    compute_checksum(item, size, expected);
    return memcmp(expected, item->checksum, sizeof expected) == 0;
}

bool cache_item_decode(span bytes, cache_item *out) {
    *out = (cache_item){0};
    if (bytes.n == 0 || bytes.n > sizeof *out)
        return false;
    memcpy(out, bytes.p, bytes.n);
    return is_intact(out, bytes.n);
}

static uint32_t load_u32(const uint8_t bytes[static 4]) {
    reader in = reader_of((span){.p = bytes, .n = 4});
    return rd_u32(&in);
}

extent cache_item_extent(const cache_item *item) {
    return (extent){.kind = EXTENT_CHUNK,
                    .size = load_u32(item->size),
                    .chunk = {.fingerprint = item->key,
                              .package = item->id,
                              .stub = item->stub,
                              .key = item->mle,
                              .bundle_size = load_u32(item->bundle_size),
                              .offset = load_u32(item->offset)}};
}

static bool filter_rules_out(const cache *c, uint64_t prefix) {
    uint64_t bit = prefix % FILTER_BITS;
    return c->filter && (c->filter[bit / 8] & (1U << (bit % 8))) == 0;
}

static void filter_add(cache *c, uint64_t prefix) {
    uint64_t bit = prefix % FILTER_BITS;
    if (c->filter)
        c->filter[bit / 8] |= (uint8_t)(1U << (bit % 8));
}

/* `out` starts as zeros. */
static cache_answer get_item(cache *c, const digest *key, bool is_object, cache_item *out) {
    uint64_t prefix = digest_prefix(key);
    chunk_cache_state state = CHUNK_CACHE_STORED;
    LOCK(&c->lock);
    if (filter_rules_out(c, prefix))
        return CACHED_NO;
    size_t size = chunk_cache_get(c->db, prefix, out, sizeof *out, &state);
    if (!is_intact(out, size) || out->is_object != is_object || !digest_equal(&out->key, key))
        return CACHED_NO;
    if (state == CHUNK_CACHE_RETIRED)
        return CACHED_NO;
    if (c->drops_unused)
        chunk_cache_mark_used(c->db, prefix, c->use);
    if (state == CHUNK_CACHE_LOST)
        return CACHED_LOST;
    return out->is_hint ? CACHED_HINT : CACHED_YES;
}

void cache_save_if_due(cache *c) {
    double now = clock_seconds();
    double interval = LEAST_SAVE_INTERVAL + (now - c->opened_at) * SHARE_OF_WORK_AT_RISK;
    if (now - c->saved_at <= LESSER(interval, MOST_SAVE_INTERVAL))
        return;
    chunk_cache_save(c->db);
    c->saved_at = now;
}

static void put_item(cache *c, cache_item *item, chunk_cache_state state) {
    uint64_t prefix = digest_prefix(&item->key);
    bool is_short =
        item->is_object || (c->format == FORMAT_1 && !item->is_hint && !load_u32(item->bundle_size));
    size_t size = is_short ? SHORT_ITEM : sizeof *item;
    compute_checksum(item, size, item->checksum);
    LOCK(&c->lock);
    filter_add(c, prefix);
    chunk_cache_put(c->db, prefix, (span){.p = (const uint8_t *)item, .n = size}, state, c->use);
    cache_save_if_due(c);
}

cache_answer cache_get_extent(cache *c, const digest *fingerprint, extent *out) {
    SCOPED(cache_item) item = {0};
    cache_answer answer = get_item(c, fingerprint, false, &item);
    if (answer == CACHED_NO)
        return answer;
    *out = cache_item_extent(&item);
    /* The signer of a hint that was never verified may not have the chunk, and must not choose its key. */
    if (answer == CACHED_LOST && item.is_hint)
        out->chunk.key = (mle_key){0};
    return answer;
}

cache_answer cache_get_chunk(cache *c, chunk_ref *ref) {
    extent found;
    cache_answer answer = cache_get_extent(c, &ref->fingerprint, &found);
    if (answer != CACHED_NO)
        *ref = found.chunk;
    wipe(&found, sizeof found);
    return answer;
}

static void put_chunk(cache *c, const extent *x, bool is_hint) {
    const chunk_ref *ref = &x->chunk;
    SCOPED(cache_item) item = {
        .key = ref->fingerprint, .id = ref->package, .stub = ref->stub, .mle = ref->key, .is_hint = is_hint};
    store_u32(item.size, (uint32_t)x->size);
    store_u32(item.bundle_size, ref->bundle_size);
    store_u32(item.offset, ref->offset);
    put_item(c, &item, CHUNK_CACHE_STORED);
}

void cache_put_chunk(cache *c, const extent *x) {
    put_chunk(c, x, false);
}

void cache_put_hint(cache *c, const extent *x) {
    put_chunk(c, x, true);
}

void cache_owe_substitute(cache *c, const chunk_ref *lost) {
    LOCK(&c->lock);
    chunk_cache_add_owed(c->db, &(owed_chunk){.package = lost->package, .fingerprint = lost->fingerprint});
}

bool cache_next_owed(cache *c, owed_chunk *owed) {
    LOCK(&c->lock);
    return chunk_cache_next_owed(c->db, owed);
}

void cache_mark_used(cache *c, const digest *fingerprint) {
    if (!c->drops_unused)
        return;
    LOCK(&c->lock);
    chunk_cache_mark_used(c->db, digest_prefix(fingerprint), c->use);
}

digest cache_object_key(const object *o, const digest *place) {
    digest contents = object_digest(o);
    return place ? SHA256_OF(SPAN_OF(*place), SPAN_OF(contents)) : contents;
}

cache_answer cache_get_object(cache *c, const digest *key, digest *id, object_salt *salt) {
    cache_item item = {0};
    cache_answer state = get_item(c, key, true, &item);
    *id = item.id;
    *salt = item.salt;
    return state;
}

void cache_put_object(cache *c, const digest *key, const digest *id, const object_salt *salt,
                      chunk_cache_state state) {
    /* The salt is set afterwards, so that the rest of the union is zero. */
    cache_item item = {.is_object = true, .key = *key, .id = *id};
    item.salt = *salt;
    put_item(c, &item, state);
}

void cache_learn_object(cache *c, const digest *id, const object *o, const digest *place) {
    digest key = cache_object_key(o, place), known;
    object_salt salt;
    if (cache_get_object(c, &key, &known, &salt) == CACHED_NO)
        cache_put_object(c, &key, id, &o->salt, CHUNK_CACHE_STORED);
}

void cache_drop_uncommitted(cache *c) {
    LOCK(&c->lock);
    chunk_cache_drop_uncommitted(c->db);
}

void cache_save_header(cache *c) {
    chunk_cache_put_header(c->db, SPAN_OF(c->header));
    c->is_new = false;
}

void cache_note_commit(cache *c) {
    LOCK(&c->lock);
    chunk_cache_mark_committed(c->db);
    chunk_cache_clear_owed(c->db);
    if (c->drops_unused)
        chunk_cache_drop_unused(c->db, c->use);
    random_bytes(&c->header.token, sizeof c->header.token);
    cache_save_header(c);
}
