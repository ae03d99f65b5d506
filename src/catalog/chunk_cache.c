#include "catalog/chunk_cache.h"

#include "base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <sqlite3.h>
#include <unistd.h>

/* Nothing is synced, since items carry checksums and a cache can be rebuilt. Deleted items are overwritten,
 * since they hold keys. Here and below, the numbers of states are those of chunk_cache_state. */
static const char schema[] =
    "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = TRUNCATE; PRAGMA synchronous = OFF;"
    "PRAGMA cache_size = -8192; PRAGMA secure_delete = ON; BEGIN;"
    "CREATE TABLE IF NOT EXISTS memo (id INTEGER PRIMARY KEY, bytes);"
    "CREATE TABLE IF NOT EXISTS items (prefix INTEGER UNIQUE, bytes, state, job, run);"
    "CREATE TABLE IF NOT EXISTS owed (bytes PRIMARY KEY) WITHOUT ROWID;"
    "CREATE TABLE IF NOT EXISTS files (prefix INTEGER UNIQUE, bytes);"
    "CREATE TABLE IF NOT EXISTS directories (prefix INTEGER UNIQUE, bytes, state);"
    "CREATE INDEX IF NOT EXISTS unsettled_directories ON directories (state) WHERE state = 2;"
    "CREATE INDEX IF NOT EXISTS unsettled ON items (state) WHERE state = 2";

_Static_assert(CHUNK_CACHE_STORED == 0 && CHUNK_CACHE_UNCOMMITTED == 2 && CHUNK_CACHE_RETIRED == 3,
               "the statements have these numbers");

typedef enum {
    GET_HEADER,
    PUT_HEADER,
    GET_ITEM,
    PUT_ITEM,
    MARK_USED,
    DROP_UNUSED,
    SCAN,
    SET_ROW_STATE,
    DROP_ROW,
    ADD_OWED,
    NEXT_OWED,
    GET_FILE,
    PUT_FILE,
    GET_DIRECTORY,
    PUT_DIRECTORY,
    STATEMENT_COUNT
} statement_name;

/* A statement's numbers are ?1 to ?4, and its bytes are ?5. */
enum { BYTES_PARAMETER = 5 };
static const char *const statement_texts[STATEMENT_COUNT] = {
    [GET_HEADER] = "SELECT bytes FROM memo",
    [PUT_HEADER] = "INSERT OR REPLACE INTO memo VALUES (1, ?5)",
    [GET_ITEM] = "SELECT bytes, state FROM items WHERE prefix = ?1",
    [PUT_ITEM] = "INSERT OR REPLACE INTO items VALUES (?1, ?5, ?2, ?3, ?4)",
    [MARK_USED] = "UPDATE items SET job = ?2, run = ?3 WHERE prefix = ?1",
    [DROP_UNUSED] = "DELETE FROM items WHERE job IN (0, ?1) AND run <> ?2",
    [SCAN] = "SELECT bytes, state, rowid FROM items WHERE rowid > ?1 ORDER BY rowid LIMIT ?2",
    [SET_ROW_STATE] = "UPDATE items SET state = ?2 WHERE rowid = ?1 AND state <> ?2",
    [DROP_ROW] = "DELETE FROM items WHERE rowid = ?1",
    [ADD_OWED] = "INSERT OR IGNORE INTO owed VALUES (?5)",
    [NEXT_OWED] = "SELECT bytes FROM owed WHERE bytes > ?5 ORDER BY bytes LIMIT 1",
    [GET_FILE] = "SELECT bytes FROM files WHERE prefix = ?1",
    [PUT_FILE] = "INSERT OR REPLACE INTO files VALUES (?1, ?5)",
    [GET_DIRECTORY] = "SELECT bytes FROM directories WHERE prefix = ?1 AND state = 0",
    [PUT_DIRECTORY] = "INSERT OR REPLACE INTO directories VALUES (?1, ?5, 2)",
};
/* Every SELECT has its columns in this order, as far as it has them. */
enum { COLUMN_BYTES, COLUMN_STATE, COLUMN_ROW_ID };

struct chunk_cache {
    const char *file;
    sqlite3 *sqlite; /* NULL if the file could not be created */
    int create_error;
    sqlite3_stmt *statements[STATEMENT_COUNT];
    bool broken;
    chunk_cache_listener *on_failure;
    void *context;
};

static void note_failure(chunk_cache *db) {
    if (!db->broken)
        db->on_failure(db->context, sqlite3_errmsg(db->sqlite));
    db->broken = true;
}

static void execute(chunk_cache *db, const char *text) {
    if (!db->broken && sqlite3_exec(db->sqlite, text, NULL, NULL, NULL) != SQLITE_OK)
        note_failure(db);
}

/* Returns the statement if it has another row. Otherwise it resets it, and returns NULL. */
static sqlite3_stmt *next_row(chunk_cache *db, sqlite3_stmt *statement) {
    if (sqlite3_step(statement) == SQLITE_ROW)
        return statement;
    if (sqlite3_reset(statement) != SQLITE_OK)
        note_failure(db);
    return NULL;
}

/* Returns the first row, or NULL. A caller that does not read all rows must reset the statement. */
static sqlite3_stmt *run(chunk_cache *db, statement_name name, const int64_t *numbers, size_t count,
                         span bytes) {
    if (db->broken)
        return NULL;
    sqlite3_stmt *statement = db->statements[name];
    for (size_t i = 0; i < count; i++)
        sqlite3_bind_int64(statement, (int)i + 1, numbers[i]);
    if (bytes.n)
        sqlite3_bind_blob(statement, BYTES_PARAMETER, bytes.p, (int)bytes.n, SQLITE_STATIC);
    return next_row(db, statement);
}
#define NO_BYTES ((span){0})

static span bytes_of(sqlite3_stmt *row) {
    const uint8_t *bytes = sqlite3_column_blob(row, COLUMN_BYTES);
    return (span){.p = bytes, .n = bytes ? (size_t)sqlite3_column_bytes(row, COLUMN_BYTES) : 0};
}

static chunk_cache_state state_of(sqlite3_stmt *row) {
    return (chunk_cache_state)sqlite3_column_int(row, COLUMN_STATE);
}

static bool copy_bytes(sqlite3_stmt *row, void *out, size_t size) {
    span bytes = bytes_of(row);
    if (!bytes.p || bytes.n != size)
        return false;
    memcpy(out, bytes.p, size);
    return true;
}

/* SQLite would let others read a file that it creates. */
static bool create_private_file(chunk_cache *db) {
    AUTO_CLOSE int fd = open(db->file, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (fd < 0)
        db->create_error = errno;
    return fd >= 0;
}

static bool open_and_prepare(chunk_cache *db) {
    if (db->file && !create_private_file(db))
        return false;
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX;
    if (sqlite3_open_v2(db->file ? db->file : "", &db->sqlite, flags, NULL) != SQLITE_OK)
        return false;
    execute(db, schema);
    if (db->broken)
        return false;
    for (size_t i = 0; i < STATEMENT_COUNT; i++)
        if (sqlite3_prepare_v2(db->sqlite, statement_texts[i], -1, &db->statements[i], NULL) != SQLITE_OK)
            return false;
    return true;
}

chunk_cache *chunk_cache_open(const char *file, chunk_cache_listener *on_failure, void *context) {
    chunk_cache *db = xcalloc(1, sizeof *db);
    *db = (chunk_cache){.file = file, .on_failure = on_failure, .context = context};
    db->broken = !open_and_prepare(db);
    return db;
}

void chunk_cache_close(chunk_cache *db) {
    bool deletes_file = db->broken && db->file && db->sqlite;
    for (size_t i = 0; i < STATEMENT_COUNT; i++)
        sqlite3_finalize(db->statements[i]);
    sqlite3_close(db->sqlite);
    if (deletes_file) {
        AUTO_FREE char *journal = xprintf("%s-journal", db->file);
        unlink(db->file);
        unlink(journal);
    }
    free(db);
}

bool chunk_cache_is_broken(const chunk_cache *db) {
    return db->broken;
}

const char *chunk_cache_error(const chunk_cache *db) {
    if (!db->sqlite)
        return strerror(db->create_error);
    return sqlite3_errmsg(db->sqlite);
}

void chunk_cache_save(chunk_cache *db) {
    execute(db, "COMMIT; BEGIN");
}

bool chunk_cache_get_header(chunk_cache *db, void *out, size_t size) {
    sqlite3_stmt *row = run(db, GET_HEADER, NULL, 0, NO_BYTES);
    bool found = row && copy_bytes(row, out, size);
    sqlite3_reset(row);
    return found;
}

void chunk_cache_put_header(chunk_cache *db, span bytes) {
    run(db, PUT_HEADER, NULL, 0, bytes);
}

size_t chunk_cache_get(chunk_cache *db, uint64_t key, void *out, size_t size, chunk_cache_state *state) {
    const int64_t numbers[] = {(int64_t)key};
    sqlite3_stmt *row = run(db, GET_ITEM, numbers, COUNT(numbers), NO_BYTES);
    if (!row)
        return 0;
    size_t stored = bytes_of(row).n;
    bool found = stored <= size && copy_bytes(row, out, stored);
    *state = state_of(row);
    sqlite3_reset(row);
    return found ? stored : 0;
}

void chunk_cache_put(chunk_cache *db, uint64_t key, span bytes, chunk_cache_state state,
                     chunk_cache_use use) {
    const int64_t numbers[] = {(int64_t)key, state, use.job, use.run};
    run(db, PUT_ITEM, numbers, COUNT(numbers), bytes);
}

void chunk_cache_mark_used(chunk_cache *db, uint64_t key, chunk_cache_use use) {
    const int64_t numbers[] = {(int64_t)key, use.job, use.run};
    run(db, MARK_USED, numbers, COUNT(numbers), NO_BYTES);
}

void chunk_cache_drop_unused(chunk_cache *db, chunk_cache_use use) {
    const int64_t numbers[] = {use.job, use.run};
    run(db, DROP_UNUSED, numbers, COUNT(numbers), NO_BYTES);
}

void chunk_cache_drop_uncommitted(chunk_cache *db) {
    execute(db, "DELETE FROM items WHERE state = 2; DELETE FROM directories WHERE state = 2");
}

void chunk_cache_drop_retired(chunk_cache *db) {
    execute(db, "DELETE FROM items WHERE state = 3");
}

void chunk_cache_mark_committed(chunk_cache *db) {
    execute(db,
            "UPDATE items SET state = 0 WHERE state = 2; UPDATE directories SET state = 0 WHERE state = 2");
}

int64_t chunk_cache_scan(chunk_cache *db, int64_t after, size_t limit, chunk_cache_visitor *visit,
                         void *context) {
    const int64_t numbers[] = {after, (int64_t)limit};
    int64_t last = after;
    for (sqlite3_stmt *row = run(db, SCAN, numbers, COUNT(numbers), NO_BYTES); row; row = next_row(db, row)) {
        last = sqlite3_column_int64(row, COLUMN_ROW_ID);
        visit(context, &(chunk_cache_row){.id = last, .state = state_of(row), .bytes = bytes_of(row)});
    }
    return last;
}

bool chunk_cache_is_empty(chunk_cache *db) {
    const int64_t after = 0, limit = 1;
    const int64_t numbers[] = {after, limit};
    sqlite3_stmt *row = run(db, SCAN, numbers, COUNT(numbers), NO_BYTES);
    sqlite3_reset(row);
    return !row;
}

void chunk_cache_set_row_state(chunk_cache *db, int64_t id, chunk_cache_state state) {
    const int64_t numbers[] = {id, state};
    run(db, SET_ROW_STATE, numbers, COUNT(numbers), NO_BYTES);
}

void chunk_cache_drop_row(chunk_cache *db, int64_t id) {
    run(db, DROP_ROW, &id, 1, NO_BYTES);
}

void chunk_cache_add_owed(chunk_cache *db, const owed_chunk *owed) {
    run(db, ADD_OWED, NULL, 0, SPAN_OF(*owed));
}

bool chunk_cache_next_owed(chunk_cache *db, owed_chunk *owed) {
    const owed_chunk after = *owed;
    sqlite3_stmt *row = run(db, NEXT_OWED, NULL, 0, SPAN_OF(after));
    bool found = row && copy_bytes(row, owed, sizeof *owed);
    sqlite3_reset(row);
    return found;
}

void chunk_cache_clear_owed(chunk_cache *db) {
    execute(db, "DELETE FROM owed");
}

bool chunk_cache_get_note(chunk_cache *db, chunk_cache_note_kind kind, uint64_t key, buf *out) {
    const int64_t numbers[] = {(int64_t)key};
    sqlite3_stmt *row =
        run(db, kind == NOTE_OF_FILE ? GET_FILE : GET_DIRECTORY, numbers, COUNT(numbers), NO_BYTES);
    if (!row)
        return false;
    buf_set(out, bytes_of(row));
    sqlite3_reset(row);
    return true;
}

void chunk_cache_put_note(chunk_cache *db, chunk_cache_note_kind kind, uint64_t key, span bytes) {
    const int64_t numbers[] = {(int64_t)key};
    run(db, kind == NOTE_OF_FILE ? PUT_FILE : PUT_DIRECTORY, numbers, COUNT(numbers), bytes);
}

void chunk_cache_drop_directory_notes(chunk_cache *db) {
    execute(db, "DELETE FROM directories");
}
