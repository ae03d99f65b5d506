#include "client/backup/cache.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "base/threads.h"
#include "crypto/sha256.h"

#include <errno.h>
#include <fcntl.h>
#include <sodium.h>
#include <sqlite3.h>
#include <sys/file.h>
#include <unistd.h>

typedef enum { SETTLED, LOST, UNSETTLED } item_state;
typedef enum { GET, PUT, KEEP, PAGE, MARK, DROP, SWEEP, LOAD, SAVE, STATEMENTS } statement;

typedef struct {
    uint8_t checksum[crypto_shorthash_BYTES];
    uint8_t is_object;
    digest key, id;
    union {
        struct {
            caont_stub stub;
            mle_key mle;
        };
        object_salt salt;
    };
} item;
DEFINE_WIPED(item)

typedef struct {
    uint64_t generation, damage;
    run_token token;
} memo;

struct cache {
    pthread_mutex_t lock;
    char *directory, *file;
    int guard;
    sqlite3 *db;
    sqlite3_stmt *statements[STATEMENTS];
    bool broken, is_new, forgetful;
    bool in_use; /* it has been opened, so that a failure is no longer mended by starting afresh */
    atomic_bool warned;
    memo memo;
    int64_t job, run;
    double opened, saved;
    uint8_t *sieve; /* while all items are from this run: a bit that is clear rules a key out */
};

enum { SIEVE_BITS = 1 << 22 };

static const char schema[] =
    "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = TRUNCATE; PRAGMA synchronous = OFF;"
    "PRAGMA cache_size = -8192; PRAGMA secure_delete = ON; BEGIN;"
    "CREATE TABLE IF NOT EXISTS memo (id INTEGER PRIMARY KEY, bytes);"
    "CREATE TABLE IF NOT EXISTS items (prefix INTEGER UNIQUE, bytes, state, job, run);"
    "CREATE INDEX IF NOT EXISTS unsettled ON items (state) WHERE state = 2";

static const char *const statement_texts[] = {
    [GET] = "SELECT bytes, state FROM items WHERE prefix = ?1",
    [PUT] = "INSERT OR REPLACE INTO items VALUES (?1, ?5, ?2, ?3, ?4)",
    [KEEP] = "UPDATE items SET job = ?2, run = ?3 WHERE prefix = ?1",
    [PAGE] = "SELECT bytes, state, rowid FROM items WHERE rowid > ?1 ORDER BY rowid LIMIT ?2",
    [MARK] = "UPDATE items SET state = ?2 WHERE rowid = ?1 AND state <> ?2",
    [DROP] = "DELETE FROM items WHERE rowid = ?1",
    [SWEEP] = "DELETE FROM items WHERE job IN (0, ?1) AND run <> ?2",
    [LOAD] = "SELECT bytes FROM memo",
    [SAVE] = "INSERT OR REPLACE INTO memo VALUES (1, ?5)",
};

void cache_report_failure(cache *c, const char *why) {
    if (!atomic_exchange(&c->warned, true))
        warning("cannot keep the cache in %s: %s. Without it, every backup reads all files; choose another "
                "place with --cache-dir",
                c->directory ? c->directory : "its directory", why);
}

static void give_up(cache *c) {
    if (!c->broken && c->in_use)
        cache_report_failure(c, sqlite3_errmsg(c->db));
    else if (!c->broken)
        notice(NOTICE_DETAIL, "the cache cannot be used as it is: %s", sqlite3_errmsg(c->db));
    c->broken = true;
}

static void execute(cache *c, const char *script) {
    if (!c->broken && sqlite3_exec(c->db, script, NULL, NULL, NULL) != SQLITE_OK)
        give_up(c);
}

/* The statement while it has a row, and otherwise NULL. */
static sqlite3_stmt *next_row(cache *c, sqlite3_stmt *s) {
    if (sqlite3_step(s) == SQLITE_ROW)
        return s;
    if (sqlite3_reset(s) != SQLITE_OK)
        give_up(c);
    return NULL;
}

/* The numbers are ?1 and on, and the bytes ?5. */
static sqlite3_stmt *run_statement(cache *c, statement which, span bytes, const int64_t *numbers, size_t n) {
    if (c->broken)
        return NULL;
    sqlite3_stmt *s = c->statements[which];
    for (size_t i = 0; i < n; i++)
        sqlite3_bind_int64(s, (int)i + 1, numbers[i]);
    if (bytes.n)
        sqlite3_bind_blob(s, 5, bytes.p, (int)bytes.n, SQLITE_STATIC);
    return next_row(c, s);
}
#define run(c, which, bytes, ...)                                                                            \
    run_statement(c, which, bytes, (const int64_t[]){__VA_ARGS__},                                           \
                  sizeof((const int64_t[]){__VA_ARGS__}) / sizeof(int64_t))
#define NO_BYTES ((span){0})

static bool copy_column(sqlite3_stmt *row, void *out, size_t size) {
    const void *bytes = sqlite3_column_blob(row, 0);
    return bytes && (size_t)sqlite3_column_bytes(row, 0) == size && memcpy(out, bytes, size);
}

static void checksum_of(const item *it, uint8_t out[static crypto_shorthash_BYTES]) {
    static const uint8_t key[crypto_shorthash_KEYBYTES];
    crypto_shorthash(out, &it->is_object, sizeof *it - sizeof it->checksum, key);
}

static bool read_item(sqlite3_stmt *row, item *it) {
    uint8_t expected[crypto_shorthash_BYTES];
    if (!copy_column(row, it, sizeof *it))
        return false;
    checksum_of(it, expected);
    return memcmp(expected, it->checksum, sizeof expected) == 0;
}

static void close_database(cache *c) {
    for (size_t i = 0; i < STATEMENTS; i++)
        sqlite3_finalize(TAKE(c->statements[i]));
    sqlite3_close(TAKE(c->db));
    if (c->broken && c->file) {
        AUTO_FREE char *journal = xprintf("%s-journal", c->file);
        unlink(c->file);
        unlink(journal);
    }
}

static bool open_database(cache *c) {
    if (c->db)
        close_database(c);
    AUTO_CLOSE int private = c->file ? open(c->file, O_RDWR | O_CREAT | O_CLOEXEC, 0600) : -1;
    c->broken = (c->file && private < 0) ||
                sqlite3_open_v2(c->file ? c->file : "", &c->db, SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX,
                                NULL) != SQLITE_OK;
    execute(c, schema);
    for (size_t i = 0; i < STATEMENTS && !c->broken; i++)
        c->broken = sqlite3_prepare_v2(c->db, statement_texts[i], -1, &c->statements[i], NULL) != SQLITE_OK;
    sqlite3_stmt *row = run_statement(c, LOAD, NO_BYTES, NULL, 0);
    c->is_new = !row || !copy_column(row, &c->memo, sizeof c->memo);
    sqlite3_reset(row);
    return !c->broken;
}

char *cache_of_repository(const session *s) {
    AUTO_FREE char *root = s->options.cache_directory ? path_absolute(s->options.cache_directory)
                                                      : xdg_directory("XDG_CACHE_HOME", ".cache");
    return xprintf("%s/%.16s", root, hex_id(&s->roster->repository).s);
}

static void find_directory(cache *c, const vault *v) {
    static const char tag[] = "Signature: 8a477f597d28d172789f06886806bc55\n";
    AUTO_FREE char *top = cache_of_repository(v->s);
    AUTO_FREE char *tag_file = xprintf("%s/CACHEDIR.TAG", top);
    c->directory = xprintf("%s/%.16s-%u", top, hex_id(&v->id).s, v->s->self->id);
    if (make_directories(c->directory, 0700) != OK) {
        warning("%s. Without a cache every backup reads all files; choose one with --cache-dir",
                status_message());
        c->warned = true;
        free(TAKE(c->directory));
        return;
    }
    if (access(tag_file, F_OK) != 0)
        BEST_EFFORT(
            file_write(tag_file, &(span){(const uint8_t *)tag, sizeof tag - 1}, 1, 0600, FILE_REPLACE));
    c->guard = open(c->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (flock(c->guard, LOCK_EX | LOCK_NB) == 0)
        c->file = xprintf("%s/index-1", c->directory);
}

cache *cache_open(const vault *v, const label *job) {
    cache *c = xcalloc(1, sizeof *c);
    c->guard = -1;
    c->opened = c->saved = clock_seconds();
    c->forgetful = !may_read(vault_head(v), v->s->self);
    if (c->forgetful) {
        memcpy(&c->job, job, sizeof c->job);
        random_bytes(&c->run, sizeof c->run);
    }
    find_directory(c, v);
    /* As it is, then afresh, then in a temporary file. */
    for (int attempt = 0; attempt < 3 && !open_database(c); attempt++) {
        if (attempt != 1)
            continue;
        cache_report_failure(c, c->db ? sqlite3_errmsg(c->db) : strerror(errno));
        free(TAKE(c->file));
    }
    c->in_use = true;
    if (c->is_new)
        random_bytes(&c->memo.token, sizeof c->memo.token);
    sqlite3_stmt *any = run(c, PAGE, NO_BYTES, 0, 1);
    c->sieve = any ? NULL : xcalloc(SIEVE_BITS / 8, 1);
    sqlite3_reset(any);
    return c;
}

void cache_close(cache *c) {
    execute(c, "COMMIT");
    close_database(c);
    close_pointee(&c->guard);
    free(c->sieve);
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
    return c->memo.token;
}

static void keep(cache *c, const digest *key) {
    if (c->forgetful)
        run(c, KEEP, NO_BYTES, (int64_t)digest_prefix(key), c->job, c->run);
}

static have_state get(cache *c, const digest *key, bool is_object, item *it) {
    uint64_t bit = digest_prefix(key) % SIEVE_BITS;
    LOCK(&c->lock);
    if (c->sieve && !(c->sieve[bit / 8] >> bit % 8 & 1))
        return HAVE_NO;
    sqlite3_stmt *row = run(c, GET, NO_BYTES, (int64_t)digest_prefix(key));
    bool found = row && read_item(row, it) && it->is_object == is_object && digest_equal(&it->key, key);
    bool lost = found && sqlite3_column_int(row, 1) == LOST;
    sqlite3_reset(row);
    if (found)
        keep(c, key);
    return lost ? HAVE_LOST : found ? HAVE_YES : HAVE_NO;
}

/* A backup that is killed loses about a tenth of its work, and at most that of ten seconds. */
static void put(cache *c, item *it, item_state state) {
    checksum_of(it, it->checksum);
    uint64_t bit = digest_prefix(&it->key) % SIEVE_BITS;
    LOCK(&c->lock);
    if (c->sieve)
        c->sieve[bit / 8] |= (uint8_t)(1 << bit % 8);
    run(c, PUT, SPAN_OF(*it), (int64_t)digest_prefix(&it->key), state, c->job, c->run);
    double now = clock_seconds();
    if (now - c->saved > LESSER(0.25 + (now - c->opened) / 10, 10)) {
        execute(c, "COMMIT; BEGIN");
        c->saved = now;
    }
}

have_state cache_get_chunk(cache *c, chunk_ref *ref) {
    SCOPED(item) it = {0};
    have_state state = get(c, &ref->fingerprint, false, &it);
    if (state != HAVE_NO)
        *ref = (chunk_ref){it.key, it.id, it.stub, it.mle};
    return state;
}

void cache_put_chunk(cache *c, const chunk_ref *ref) {
    SCOPED(item) it = {.key = ref->fingerprint, .id = ref->package, .stub = ref->stub, .mle = ref->key};
    put(c, &it, SETTLED);
}

void cache_keep(cache *c, const digest *fingerprint) {
    if (!c->forgetful)
        return;
    LOCK(&c->lock);
    keep(c, fingerprint);
}

digest cache_object_key(const object *o, const digest *place) {
    digest says = object_digest(o);
    return place ? SHA256_OF(SPAN_OF(*place), SPAN_OF(says)) : says;
}

have_state cache_get_object(cache *c, const digest *key, digest *id, object_salt *salt) {
    item it = {0};
    have_state state = get(c, key, true, &it);
    *id = it.id;
    *salt = it.salt;
    return state;
}

void cache_put_object(cache *c, const digest *key, const digest *id, const object_salt *salt, bool settled) {
    item it = {.is_object = true, .key = *key, .id = *id};
    it.salt = *salt;
    put(c, &it, settled ? SETTLED : UNSETTLED);
}

void cache_drop_unsettled(cache *c) {
    LOCK(&c->lock);
    execute(c, "DELETE FROM items WHERE state = 2");
}

static void save_memo(cache *c) {
    run_statement(c, SAVE, SPAN_OF(c->memo), NULL, 0);
    c->is_new = false;
}

void cache_settle(cache *c) {
    LOCK(&c->lock);
    execute(c, "UPDATE items SET state = 0 WHERE state = 2");
    if (c->forgetful)
        run(c, SWEEP, NO_BYTES, c->job, c->run);
    random_bytes(&c->memo.token, sizeof c->memo.token);
    save_memo(c);
}

typedef struct {
    digests ids;
    VEC(int64_t) rows;
} doubts;

static void doubts_free(doubts *d) {
    free(d->ids.at);
    free(d->rows.at);
}

static STATUS settle_doubts(cache *c, const vault *v, bool objects, const doubts *d) {
    SCOPED(buf) fields = vault_request(v);
    SCOPED(buf) reply = {0};
    if (d->ids.n == 0)
        return OK;
    buf_var(&fields, objects);
    buf_digests(&fields, d->ids.at, d->ids.n);
    TRY(check_cancelled());
    TRY(service_ask(v->s->storage, OP_HAVE, &fields, &reply));
    reader in = reader_of(buf_span(&reply));
    vec_each (row, &d->rows) {
        uint8_t state = rd_u8(&in);
        if (state == HAVE_NO)
            run(c, DROP, NO_BYTES, *row);
        else
            run(c, MARK, NO_BYTES, *row, state == HAVE_YES ? SETTLED : LOST);
    }
    return rd_finish(&in, "the server's reply");
}

status cache_revalidate(cache *c, const vault *v, const vault_info *info, bool anyway) {
    cache_drop_unsettled(c);
    bool more = anyway || c->memo.generation != info->generation || c->memo.damage != info->damage;
    for (int64_t cursor = 0; more;) {
        SCOPED(doubts) chunks = {0};
        SCOPED(doubts) objects = {0};
        SCOPED(item) it = {0};
        int64_t start = cursor;
        for (sqlite3_stmt *row = run(c, PAGE, NO_BYTES, cursor, BATCH_MAX_ITEMS); row;
             row = next_row(c, row)) {
            cursor = sqlite3_column_int64(row, 2);
            if (!read_item(row, &it))
                continue;
            doubts *d = it.is_object ? &objects : &chunks;
            vec_add(&d->ids, it.id);
            vec_add(&d->rows, cursor);
        }
        TRY(settle_doubts(c, v, false, &chunks));
        TRY(settle_doubts(c, v, true, &objects));
        more = cursor > start;
    }
    c->memo.generation = info->generation;
    c->memo.damage = info->damage;
    save_memo(c);
    return OK;
}
