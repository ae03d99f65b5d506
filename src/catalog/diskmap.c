#include "catalog/diskmap.h"

#include <sqlite3.h>

enum { PUT, ADD, GET, NEXT };

static STATUS broken(const diskmap *m) {
    return failure(sqlite3_errcode(m->db) == SQLITE_FULL ? ERR_FULL : ERR_FAILED,
                   "cannot use a temporary file (TMPDIR chooses where): %s", sqlite3_errmsg(m->db));
}

static STATUS start(diskmap *m) {
    static const char *const sql[] = {
        [PUT] = "INSERT OR REPLACE INTO m VALUES (?1, ?2)",
        [ADD] = "INSERT OR IGNORE INTO m VALUES (?1, ?2)",
        [GET] = "SELECT k, v FROM m WHERE k = ?1",
        [NEXT] = "SELECT k, v FROM m WHERE k > ?1 ORDER BY k LIMIT 1",
    };
    if (sqlite3_open_v2("", &m->db, SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, NULL) != SQLITE_OK ||
        sqlite3_exec(m->db,
                     "PRAGMA journal_mode = OFF; PRAGMA cache_size = -1280;"
                     "CREATE TABLE m (k BLOB PRIMARY KEY, v BLOB) WITHOUT ROWID; BEGIN",
                     NULL, NULL, NULL) != SQLITE_OK)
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

static STATUS insert(diskmap *m, int which, span key, span value) {
    status started = m->db ? OK : start(m);
    if (started != OK) {
        diskmap_free(m);
        return started;
    }
    sqlite3_stmt *statement = m->statements[which];
    bind(statement, 1, key);
    bind(statement, 2, value);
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
    return insert(m, PUT, key, value);
}

status diskmap_add(diskmap *m, span key, bool *added) {
    TRY(insert(m, ADD, key, (span){0}));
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
    *m = (diskmap){0};
}
