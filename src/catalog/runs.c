#include "catalog/runs.h"

#include "catalog/sql.h"
#include "crypto/sha256.h"

/* Every catalog must give a run the same id, whenever it hears of it. So the id is a positive hash, and no
 * serial. */
static int64_t id_of(run_key key) {
    SCOPED(buf) fields = {0};
    buf_blob(&fields, key.token);
    buf_svar(&fields, key.vault);
    buf_svar(&fields, key.member);
    digest hash = sha256(buf_span(&fields));
    return (int64_t)(digest_prefix(&hash) >> 1) | 1;
}

status runs_touch(db *conn, run_key key, int64_t unix_time, int64_t *id) {
    SCOPED(rows) found = {0};
    sql(conn, &found,
        "INSERT INTO runs (id, token, vault, member, touched) VALUES ($1, $2, $3, $4, $5) "
        "ON CONFLICT (token, vault, member) DO UPDATE SET touched = $5 RETURNING id",
        INT(id_of(key)), BYTES(key.token), INT(key.vault), INT(key.member), INT(unix_time));
    TRY(db_wait(conn));
    *id = row_int(&found, 0, 0);
    return OK;
}

void runs_delete(db *conn, run_key key) {
    sql(conn, NULL, "DELETE FROM runs WHERE token = $1 AND vault = $2 AND member = $3", BYTES(key.token),
        INT(key.vault), INT(key.member));
}

void runs_delete_silent(db *conn, int64_t vault, int64_t unix_time) {
    sql(conn, NULL, "DELETE FROM runs WHERE vault = $1 AND touched < $2", INT(vault), INT(unix_time));
}

status runs_count(db *conn, int64_t vault, int64_t unix_time, run_counts *out) {
    SCOPED(rows) found = {0};
    sql(conn, &found,
        "SELECT count(CASE WHEN touched < $2 THEN 1 END), count(CASE WHEN touched >= $2 THEN 1 END) "
        "FROM runs WHERE vault = $1",
        INT(vault), INT(unix_time));
    TRY(db_wait(conn));
    *out = (run_counts){.silent = (uint64_t)row_int(&found, 0, 0), .active = (uint64_t)row_int(&found, 0, 1)};
    return OK;
}
