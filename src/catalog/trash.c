#include "catalog/trash.h"

#include "catalog/sql.h"

void trash_add(db *conn, const char *name) {
    sql(conn, NULL, "INSERT INTO trash (name) VALUES ($1) ON CONFLICT DO NOTHING", TEXT(name));
}

void trash_count(db *conn, const char *name, int64_t *count) {
    sql(conn, db_sum_later(conn, count), "SELECT 1 FROM trash WHERE name = $1", TEXT(name));
}

void trash_remove(db *conn, const char *name) {
    sql(conn, NULL, "DELETE FROM trash WHERE name = $1", TEXT(name));
}

status trash_list(db *conn, size_t limit, strings *out) {
    SCOPED(rows) found = {0};
    sql(conn, &found, "SELECT name FROM trash LIMIT $1", INT(limit));
    TRY(db_wait(conn));
    for (size_t i = 0; i < found.n; i++)
        strings_add(out, row_text(&found, i, 0));
    return OK;
}
