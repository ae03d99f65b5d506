#include "catalog/runs.h"

#include "catalog/sql.h"

status runs_touch(db *conn, run_key key, int64_t unused_serial, int64_t unix_time, int64_t *id) {
    SCOPED(rows) found = {0};
    sql(conn, &found,
        "INSERT INTO runs (id, token, vault, member, touched) VALUES ($1, $2, $3, $4, $5) "
        "ON CONFLICT (token, vault, member) DO UPDATE SET touched = $5 RETURNING id",
        INT(unused_serial), BYTES(key.token), INT(key.vault), INT(key.member), INT(unix_time));
    TRY(db_wait(conn));
    *id = row_int(&found, 0, 0);
    return OK;
}

void runs_delete(db *conn, run_key key) {
    sql(conn, NULL, "DELETE FROM runs WHERE token = $1 AND vault = $2 AND member = $3", BYTES(key.token),
        INT(key.vault), INT(key.member));
}

void runs_delete_silent(db *conn, int64_t vault, int64_t unix_time, int64_t *left) {
    *left = 0;
    sql(conn, NULL, "DELETE FROM runs WHERE vault = $1 AND touched < $2", INT(vault), INT(unix_time));
    sql(conn, db_sum_later(conn, left), "SELECT count(*) FROM runs WHERE vault = $1", INT(vault));
}
