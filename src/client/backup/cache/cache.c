#include "client/backup/cache/cache.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "base/threads.h"
#include "client/cache_directory.h"
#include "client/requests.h"
#include "crypto/sha256.h"
#include "os/atomic_file.h"

#include <fcntl.h>
#include <sodium.h>
#include <sys/file.h>
#include <unistd.h>

/* The next two structs are stored as they are, so a change to them takes a new CHUNK_CACHE_FILE. */
typedef struct {
    uint8_t checksum[crypto_shorthash_BYTES]; /* of all the rest */
    uint8_t is_object;
    digest key; /* a chunk's fingerprint, or what cache_object_key gives */
    digest id;  /* of the package or the object */
    union {
        struct {
            caont_stub stub;
            mle_key mle;
        };
        object_salt salt;
    };
} cache_item;
DEFINE_WIPED(cache_item)

typedef struct {
    uint64_t prune_count, damage; /* the vault's, when the items were last known to be right */
    run_token token;
} cache_header;

struct cache {
    pthread_mutex_t lock;
    char *directory;
    char *file;       /* NULL if the database is a temporary one */
    int directory_fd; /* holds the lock that keeps other backups from the file */
    chunk_cache *db;
    cache_header header;
    bool is_new;
    bool is_open; /* so a failure is no longer mended by starting afresh */
    atomic_bool warned;
    /* Items hold the keys to chunks. So a member who may not read the vault keeps only those of each job's
     * last snapshot, and `use` marks them. */
    bool drops_unused;
    chunk_cache_use use;
    double opened_at, saved_at;
    /* A Bloom filter of the keys, which saves lookups. It is NULL unless the cache was empty when it was
     * opened. */
    uint8_t *filter;
};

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

/* Leaves `file` unset if another backup is using the directory. */
static void claim_directory(cache *c, const vault *v) {
    AUTO_FREE char *top = cache_of_repository(v->s);
    c->directory = xprintf("%s/%.16s-%u", top, hex_id(&v->id).s, v->s->self->id);
    if (make_directories(c->directory, 0700) != OK) {
        warning("%s. Without a cache every backup reads all files; choose one with --cache-dir",
                status_message());
        c->warned = true;
        free(TAKE(c->directory));
        return;
    }
    write_cache_tag(top);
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

cache *cache_open(const vault *v, const label *job) {
    cache *c = xcalloc(1, sizeof *c);
    c->directory_fd = -1;
    c->opened_at = clock_seconds();
    c->saved_at = c->opened_at;
    c->drops_unused = !may_read(vault_head(v), v->s->self);
    if (c->drops_unused) {
        memcpy(&c->use.job, job, sizeof c->use.job);
        random_bytes(&c->use.run, sizeof c->use.run);
    }
    claim_directory(c, v);
    open_database(c);
    c->is_open = true;
    if (c->is_new)
        random_bytes(&c->header.token, sizeof c->header.token);
    if (chunk_cache_is_empty(c->db))
        c->filter = xcalloc(FILTER_BITS / 8, 1);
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

run_token cache_token(cache *c) {
    return c->header.token;
}

static void compute_checksum(const cache_item *item, uint8_t out[static crypto_shorthash_BYTES]) {
    static const uint8_t key[crypto_shorthash_KEYBYTES];
    crypto_shorthash(out, &item->is_object, sizeof *item - sizeof item->checksum, key);
}

static bool is_intact(const cache_item *item) {
    uint8_t expected[crypto_shorthash_BYTES];
    compute_checksum(item, expected);
    return memcmp(expected, item->checksum, sizeof expected) == 0;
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

static have_state get_item(cache *c, const digest *key, bool is_object, cache_item *out) {
    uint64_t prefix = digest_prefix(key);
    chunk_cache_state state;
    LOCK(&c->lock);
    if (filter_rules_out(c, prefix) || !chunk_cache_get(c->db, prefix, out, sizeof *out, &state))
        return HAVE_NO;
    if (!is_intact(out) || out->is_object != is_object || !digest_equal(&out->key, key))
        return HAVE_NO;
    if (c->drops_unused)
        chunk_cache_mark_used(c->db, prefix, c->use);
    return state == CHUNK_CACHE_LOST ? HAVE_LOST : HAVE_YES;
}

static void save_if_due(cache *c) {
    double now = clock_seconds();
    double interval = LEAST_SAVE_INTERVAL + (now - c->opened_at) * SHARE_OF_WORK_AT_RISK;
    if (now - c->saved_at <= LESSER(interval, MOST_SAVE_INTERVAL))
        return;
    chunk_cache_save(c->db);
    c->saved_at = now;
}

static void put_item(cache *c, cache_item *item, chunk_cache_state state) {
    uint64_t prefix = digest_prefix(&item->key);
    compute_checksum(item, item->checksum);
    LOCK(&c->lock);
    filter_add(c, prefix);
    chunk_cache_put(c->db, prefix, SPAN_OF(*item), state, c->use);
    save_if_due(c);
}

have_state cache_get_chunk(cache *c, chunk_ref *ref) {
    SCOPED(cache_item) item = {0};
    have_state state = get_item(c, &ref->fingerprint, false, &item);
    if (state != HAVE_NO)
        *ref = (chunk_ref){.fingerprint = item.key, .package = item.id, .stub = item.stub, .key = item.mle};
    return state;
}

void cache_put_chunk(cache *c, const chunk_ref *ref) {
    SCOPED(cache_item) item = {
        .key = ref->fingerprint, .id = ref->package, .stub = ref->stub, .mle = ref->key};
    put_item(c, &item, CHUNK_CACHE_STORED);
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

have_state cache_get_object(cache *c, const digest *key, digest *id, object_salt *salt) {
    cache_item item = {0};
    have_state state = get_item(c, key, true, &item);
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

void cache_drop_uncommitted(cache *c) {
    LOCK(&c->lock);
    chunk_cache_drop_uncommitted(c->db);
}

static void save_header(cache *c) {
    chunk_cache_put_header(c->db, SPAN_OF(c->header));
    c->is_new = false;
}

void cache_note_commit(cache *c) {
    LOCK(&c->lock);
    chunk_cache_mark_committed(c->db);
    if (c->drops_unused)
        chunk_cache_drop_unused(c->db, c->use);
    random_bytes(&c->header.token, sizeof c->header.token);
    save_header(c);
}

/* Ids to ask the server about, each with the row that it came from. */
typedef struct {
    digests ids;
    VEC(int64_t) rows;
} id_batch;

typedef struct {
    id_batch packages, objects;
} item_page;

static void item_page_free(item_page *page) {
    free(page->packages.ids.at);
    free(page->packages.rows.at);
    free(page->objects.ids.at);
    free(page->objects.rows.at);
}

static void add_to_page(void *context, const chunk_cache_row *row) {
    item_page *page = context;
    SCOPED(cache_item) item = {0};
    if (row->bytes.n != sizeof item)
        return;
    memcpy(&item, row->bytes.p, sizeof item);
    if (!is_intact(&item))
        return;
    id_batch *batch = item.is_object ? &page->objects : &page->packages;
    vec_add(&batch->ids, item.id);
    vec_add(&batch->rows, row->id);
}

static STATUS revalidate_batch(cache *c, const vault *v, bool are_objects, const id_batch *batch) {
    if (batch->ids.n == 0)
        return OK;
    have_request request = {.vault = v->id, .objects = are_objects, .ids = ID_LIST(batch->ids)};
    SCOPED(have_reply) reply = {0};
    TRY(check_cancelled());
    TRY(ask_have(v->s->storage, &request, &reply));
    for (size_t i = 0; i < batch->rows.n; i++) {
        int64_t row = batch->rows.at[i];
        if (reply.states.at[i] == HAVE_NO)
            chunk_cache_drop_row(c->db, row);
        else if (reply.states.at[i] == HAVE_YES)
            chunk_cache_set_row_state(c->db, row, CHUNK_CACHE_STORED);
        else
            chunk_cache_set_row_state(c->db, row, CHUNK_CACHE_LOST);
    }
    return OK;
}

static STATUS revalidate_all_items(cache *c, const vault *v) {
    for (int64_t after = 0;;) {
        SCOPED(item_page) page = {0};
        int64_t last = chunk_cache_scan(c->db, after, BATCH_MAX_ITEMS, add_to_page, &page);
        if (last == after)
            return OK;
        TRY(revalidate_batch(c, v, false, &page.packages));
        TRY(revalidate_batch(c, v, true, &page.objects));
        after = last;
    }
}

status cache_revalidate(cache *c, const vault *v, const vault_info *info, bool always) {
    cache_drop_uncommitted(c);
    bool vault_lost_something =
        c->header.prune_count != info->prune_count || c->header.damage != info->damage;
    if (always || vault_lost_something)
        TRY(revalidate_all_items(c, v));
    c->header.prune_count = info->prune_count;
    c->header.damage = info->damage;
    save_header(c);
    return OK;
}
