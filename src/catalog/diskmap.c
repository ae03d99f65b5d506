#include "catalog/diskmap.h"

#include <sqlite3.h>

enum { PUT, PUT_LARGE, ADD, GET, NEXT };
#define USUAL_MEMORY (1280 * KIB)
/* SQLite reads the whole of a long row in order to compare its key. So a larger value lies in a table of its
 * own, and its row in `m` has NULL. */
enum { LARGEST_VALUE_BESIDE_KEY = 600 };
#define KEY_AND_VALUE "SELECT k, coalesce(v, (SELECT v FROM large WHERE large.k = m.k)) FROM m "

static STATUS broken(const diskmap *m) {
    return failure(sqlite3_errcode(m->db) == SQLITE_FULL ? ERR_FULL : ERR_FAILED,
                   "cannot use a temporary file (TMPDIR chooses where): %s", sqlite3_errmsg(m->db));
}

static STATUS start(diskmap *m) {
    static const char *const sql[] = {
        [PUT] = "INSERT OR REPLACE INTO m VALUES (?1, ?2)",
        [PUT_LARGE] = "INSERT OR REPLACE INTO large VALUES (?1, ?2)",
        [ADD] = "INSERT OR IGNORE INTO m VALUES (?1, ?2)",
        [GET] = KEY_AND_VALUE "WHERE k = ?1",
        [NEXT] = KEY_AND_VALUE "WHERE k > ?1 ORDER BY k LIMIT 1",
    };
    AUTO_FREE char *script = xprintf("PRAGMA journal_mode = OFF; PRAGMA cache_size = -%zu; BEGIN;"
                                     "CREATE TABLE m (k BLOB PRIMARY KEY, v BLOB) WITHOUT ROWID;"
                                     "CREATE TABLE large (k BLOB PRIMARY KEY, v BLOB)",
                                     (m->memory ? m->memory : USUAL_MEMORY) / KIB);
    if (sqlite3_open_v2("", &m->db, SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, NULL) != SQLITE_OK ||
        sqlite3_exec(m->db, script, NULL, NULL, NULL) != SQLITE_OK)
        return broken(m);
    for (size_t i = 0; i < COUNT(sql); i++)
        if (sqlite3_prepare_v2(m->db, sql[i], -1, &m->statements[i], NULL) != SQLITE_OK)
            return broken(m);
    return OK;
}

static void bind(sqlite3_stmt *statement, int index, span s) {
    sqlite3_bind_blob(statement, index, s.n ? (const void *)s.p : "", (int)s.n, SQLITE_STATIC);
}

static void column(sqlite3_stmt *statement, int index, buf *out) {
    const uint8_t *p = sqlite3_column_blob(statement, index);
    if (out)
        buf_set(out, (span){p, (size_t)sqlite3_column_bytes(statement, index)});
}

/* `value` may be NULL. */
static STATUS insert(diskmap *m, int which, span key, const span *value) {
    status started = m->db ? OK : start(m);
    if (started != OK) {
        diskmap_free(m);
        return started;
    }
    sqlite3_stmt *statement = m->statements[which];
    bind(statement, 1, key);
    if (value)
        bind(statement, 2, *value);
    else
        sqlite3_bind_null(statement, 2);
    sqlite3_step(statement);
    return sqlite3_reset(statement) == SQLITE_OK ? OK : broken(m);
}

static STATUS look_up(diskmap *m, int which, span key, buf *key_out, buf *value, bool *found) {
    *found = false;
    if (!m->db)
        return OK;
    sqlite3_stmt *statement = m->statements[which];
    bind(statement, 1, key);
    *found = sqlite3_step(statement) == SQLITE_ROW;
    if (*found) {
        column(statement, 0, key_out);
        column(statement, 1, value);
    }
    return sqlite3_reset(statement) == SQLITE_OK ? OK : broken(m);
}

status diskmap_put(diskmap *m, span key, span value) {
    if (value.n <= LARGEST_VALUE_BESIDE_KEY)
        return insert(m, PUT, key, &value);
    TRY(insert(m, PUT_LARGE, key, &value));
    return insert(m, PUT, key, NULL);
}

status diskmap_add(diskmap *m, span key, bool *added) {
    TRY(insert(m, ADD, key, &(span){0}));
    *added = sqlite3_changes(m->db) > 0;
    return OK;
}

status diskmap_get(diskmap *m, span key, buf *value, bool *found) {
    return look_up(m, GET, key, NULL, value, found);
}

status diskmap_next(diskmap *m, buf *key, buf *value, bool *found) {
    return look_up(m, NEXT, buf_span(key), key, value, found);
}

status diskmap_has_any(diskmap *m, bool *any) {
    SCOPED(buf) key = {0};
    SCOPED(buf) value = {0};
    return diskmap_next(m, &key, &value, any);
}

void diskmap_free(diskmap *m) {
    for (size_t i = 0; i < COUNT(m->statements); i++)
        sqlite3_finalize(m->statements[i]);
    sqlite3_close(m->db);
    *m = (diskmap){.memory = m->memory};
}
