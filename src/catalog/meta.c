#include "catalog/meta.h"

#include "catalog/migration.h"
#include "catalog/sql.h"

void meta_insert(db *conn, const digest *repository) {
    sql(conn, NULL, "INSERT INTO meta VALUES ($1, $2, 0, 0, 0)", INT(schema_newest_version(conn)),
        HASH(*repository));
}

/* Naming `fence` makes this fail on another program's table that is called `meta`. */
status meta_is_finished(db *conn, bool *finished) {
    SCOPED(rows) count = {0};
    sql0(conn, &count, "SELECT count(fence) FROM meta");
    TRY(db_wait(conn));
    *finished = row_int(&count, 0, 0) > 0;
    return OK;
}

status meta_check(catalog *c, const digest *repository) {
    OWNED(db) conn = NULL;
    SCOPED(rows) meta = {0};
    TRY(catalog_read(c, &conn));
    sql0(conn, &meta, "SELECT version, repository FROM meta");
    TRY(db_wait(conn));
    if (meta.n == 0)
        return failure(ERR_DAMAGED, "the catalog was never finished");
    TRY(schema_check_version(conn, row_int(&meta, 0, 0)));
    if (!span_equal(row_bytes(&meta, 0, 1), SPAN_OF(*repository)))
        return failure(ERR_FAILED, "the catalog belongs to another repository");
    return OK;
}

status meta_read_version(db *conn, int64_t *version) {
    *version = 0;
    sql0(conn, db_sum_later(conn, version), "SELECT version FROM meta");
    return db_wait(conn);
}

void meta_set_version(db *conn, int64_t version) {
    sql(conn, NULL, "UPDATE meta SET version = $1", INT(version));
}

static STATUS wait_for_row(db *conn, const rows *meta) {
    TRY(db_wait(conn));
    return meta->n ? OK : failure(ERR_UNAVAILABLE, "the catalog is being rebuilt");
}

status meta_read_counters(db *conn, counters *out) {
    SCOPED(rows) meta = {0};
    sql0(conn, &meta, "SELECT serial, fence FROM meta");
    TRY(wait_for_row(conn, &meta));
    *out = (counters){.serial = row_int(&meta, 0, 0), .fence = row_int(&meta, 0, 1)};
    return OK;
}

void meta_set_serial(db *conn, int64_t serial) {
    sql(conn, NULL, "UPDATE meta SET serial = $1", INT(serial));
}

status meta_get_counters(catalog *c, counters *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(c, &conn));
    return meta_read_counters(conn, out);
}

void meta_raise_fence(db *conn) {
    sql0(conn, NULL, "UPDATE meta SET fence = fence + 1");
}

void meta_set_fence(db *conn, int64_t fence) {
    sql(conn, NULL, "UPDATE meta SET fence = $1", INT(fence));
}

status meta_read_roster_hint(db *conn, uint32_t *number) {
    SCOPED(rows) meta = {0};
    bool has_journal;
    TRY(schema_has_journal(conn, &has_journal));
    sql0(conn, &meta,
         has_journal ? "SELECT version, newest_roster FROM meta" : "SELECT version, roster FROM meta");
    TRY(wait_for_row(conn, &meta));
    *number = (uint32_t)row_int(&meta, 0, 1);
    return schema_check_version(conn, row_int(&meta, 0, 0));
}

void meta_set_roster_hint(db *conn, uint32_t number) {
    sql(conn, NULL, "UPDATE meta SET newest_roster = $1", INT(number));
}
