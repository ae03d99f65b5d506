#include "catalog/outbox.h"

#include "catalog/sql.h"

/* Each row carries the totals up to itself, so that the last one has those of all. */
status outbox_read_totals(db *conn, outbox_totals *out) {
    SCOPED(rows) last = {0};
    sql0(conn, &last, "SELECT id, total, added FROM outbox ORDER BY id DESC LIMIT 1");
    TRY(db_wait(conn));
    *out = (outbox_totals){
        .rows = row_int(&last, 0, 0), .bytes = row_int(&last, 0, 1), .oldest = row_int(&last, 0, 2)};
    return OK;
}

void outbox_append(db *conn, const outbox_totals *before, span changes, int64_t unix_time) {
    sql(conn, NULL, "INSERT INTO outbox (id, added, total, bytes) VALUES ($1, $2, $3, $4)",
        INT(before->rows + 1), INT(before->oldest ? before->oldest : unix_time),
        INT(before->bytes + (int64_t)changes.n), BYTES(changes));
}

status outbox_read(db *conn, buf *changes) {
    SCOPED(rows) found = {0};
    sql0(conn, &found, "SELECT bytes FROM outbox ORDER BY id");
    TRY(db_wait(conn));
    for (size_t i = 0; i < found.n; i++)
        buf_add(changes, row_bytes(&found, i, 0));
    return OK;
}

void outbox_clear(db *conn) {
    sql0(conn, NULL, "DELETE FROM outbox");
}

void outbox_delete_rows_above(db *conn, int64_t serial) {
    sql(conn, NULL, "DELETE FROM owners WHERE package > $1", INT(serial));
    sql(conn, NULL, "DELETE FROM objects WHERE id > $1", INT(serial));
    sql(conn, NULL, "DELETE FROM pieces WHERE id > $1", INT(serial));
    sql(conn, NULL, "DELETE FROM blobs WHERE id > $1", INT(serial));
}
