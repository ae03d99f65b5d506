#include "catalog/trash.h"

#include "catalog/sql.h"

void trash_add(db *conn, const char *name) {
    sql(conn, NULL, "INSERT INTO trash (name) VALUES ($1) ON CONFLICT DO NOTHING", TEXT(name));
}

void trash_add_blob(db *conn, int64_t blob) {
    sql(conn, NULL, "INSERT INTO trash (name) SELECT name FROM blobs WHERE id = $1 ON CONFLICT DO NOTHING",
        INT(blob));
}

void trash_count(db *conn, const char *name, int64_t *count) {
    sql(conn, db_sum_later(conn, count), "SELECT 1 FROM trash WHERE name = $1", TEXT(name));
}

void trash_remove(db *conn, const char *name, int64_t *count) {
    sql(conn, db_sum_later(conn, count), "DELETE FROM trash WHERE name = $1 RETURNING 1", TEXT(name));
}

static void append_names(const rows *found, strings *out) {
    for (size_t i = 0; i < found->n; i++)
        strings_add(out, row_text(found, i, 0));
}

status trash_remove_all(db *conn, const strings *names, strings *removed) {
    SCOPED(rows) found = {0};
    vec_each (name, names)
        sql(conn, &found, "DELETE FROM trash WHERE name = $1 RETURNING name", TEXT(*name));
    TRY(db_wait(conn));
    append_names(&found, removed);
    return OK;
}

status trash_list(catalog *c, size_t limit, strings *out) {
    SCOPED(rows) found = {0};
    TRY(query(c, &found, "SELECT name FROM trash LIMIT $1", INT(limit)));
    append_names(&found, out);
    return OK;
}
