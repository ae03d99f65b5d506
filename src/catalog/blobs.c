#include "catalog/blobs.h"

#include "catalog/fallbacks.h"
#include "catalog/sql.h"
#include "catalog/trash.h"
#include "format/container.h"

#include <stdio.h>

#define BLOB_COLUMNS "id, name, vault, epoch, size, live"

static blob_row blob_at(const rows *found, size_t i) {
    int64_t holder = row_int(found, i, 2);
    blob_row row = {
        .id = row_int(found, i, 0),
        .vault = holder < 0 ? -holder : holder,
        .is_wrapped = holder < 0,
        .epoch = (uint32_t)row_int(found, i, 3),
        .size = (uint64_t)row_int(found, i, 4),
        .live_bytes = (uint64_t)row_int(found, i, 5),
    };
    snprintf(row.name.s, sizeof row.name.s, "%s", row_text(found, i, 1));
    return row;
}

static void rows_to_blobs(const rows *found, blob_rows *out) {
    out->n = 0;
    for (size_t i = 0; i < found->n; i++)
        vec_add(out, blob_at(found, i));
}

void blobs_insert(db *conn, const blob_row *row) {
    sql(conn, NULL, "INSERT INTO blobs (" BLOB_COLUMNS ") VALUES ($1, $2, $3, $4, $5, $6)", INT(row->id),
        TEXT(row->name.s), INT(blob_holder(row)), INT(row->epoch), INT(row->size), INT(row->live_bytes));
}

void blobs_delete(db *conn, int64_t id) {
    sql(conn, NULL, "DELETE FROM blobs WHERE id = $1", INT(id));
}

void blobs_rename(db *conn, int64_t id, const char *name) {
    sql(conn, NULL, "UPDATE blobs SET name = $2 WHERE id = $1", INT(id), TEXT(name));
}

void blobs_vacate(db *conn, int64_t id, uint32_t piece_size) {
    sql(conn, NULL,
        "UPDATE blobs SET live = live - $2 - CASE WHEN vault < 0 THEN $3 ELSE $4 END WHERE id = $1", INT(id),
        INT(piece_size), INT(WRAPPED_ROW), INT(CONTAINER_ROW));
}

void blobs_recount_live_bytes(db *conn) {
    sql(conn, NULL,
        "UPDATE blobs SET live = "
        "(SELECT coalesce(sum(len + CASE WHEN pieces.vault < 0 THEN $1 ELSE $2 END), 0) "
        "FROM pieces WHERE blob = blobs.id)",
        INT(WRAPPED_ROW), INT(CONTAINER_ROW));
}

status blobs_read(db *conn, int64_t id, blob_row *out) {
    SCOPED(rows) found = {0};
    sql(conn, &found, "SELECT " BLOB_COLUMNS " FROM blobs WHERE id = $1", INT(id));
    TRY(db_wait(conn));
    *out = blob_at(&found, 0);
    return OK;
}

status blobs_get(catalog *c, int64_t id, blob_row *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(c, &conn));
    return blobs_read(conn, id, out);
}

status blobs_read_by_name(db *conn, const char *name, blob_row *out) {
    SCOPED(rows) found = {0};
    sql(conn, &found, "SELECT " BLOB_COLUMNS " FROM blobs WHERE name = $1", TEXT(name));
    TRY(db_wait(conn));
    *out = blob_at(&found, 0);
    return OK;
}

status blobs_find(catalog *c, const char *name, blob_row *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(c, &conn));
    return blobs_read_by_name(conn, name, out);
}

status blobs_is_known(db *conn, const char *name, bool *known) {
    int64_t matches = 0;
    trash_count(conn, name, &matches);
    sql(conn, db_sum_later(conn, &matches), "SELECT 1 FROM blobs WHERE name = $1", TEXT(name));
    TRY(db_wait(conn));
    *known = matches > 0;
    return OK;
}

status blobs_read_newest_epoch(db *conn, int64_t vault, uint32_t *epoch) {
    SCOPED(rows) found = {0};
    sql(conn, &found, "SELECT max(epoch) FROM blobs WHERE vault = $1", INT(vault));
    TRY(db_wait(conn));
    *epoch = (uint32_t)row_int(&found, 0, 0);
    return OK;
}

status blobs_read_oldest_epoch(db *conn, int64_t holder, uint32_t *epoch) {
    SCOPED(rows) found = {0};
    sql(conn, &found, "SELECT min(epoch) FROM blobs WHERE vault = $1 AND epoch < $2", INT(holder),
        INT(*epoch));
    TRY(db_wait(conn));
    if (row_int(&found, 0, 0))
        *epoch = (uint32_t)row_int(&found, 0, 0);
    return OK;
}

status blobs_get_next(catalog *c, int64_t after, int64_t newest, blob_row *out) {
    SCOPED(rows) found = {0};
    TRY(query(c, &found, "SELECT " BLOB_COLUMNS " FROM blobs WHERE id > $1 AND id <= $2 ORDER BY id LIMIT 1",
              INT(after), INT(newest)));
    *out = blob_at(&found, 0);
    return OK;
}

status blobs_list_of_holder(catalog *c, int64_t holder, id_page page, blob_rows *out) {
    SCOPED(rows) found = {0};
    TRY(query(c, &found,
              "SELECT " BLOB_COLUMNS " FROM blobs WHERE vault = $1 AND id > $2 AND id <= $3 "
              "ORDER BY id LIMIT $4",
              INT(holder), INT(page.after), INT(page.newest), INT(page.limit)));
    rows_to_blobs(&found, out);
    return OK;
}

status blobs_list_by_name(catalog *c, const char *from, const char *to, size_t limit, blob_rows *out) {
    SCOPED(rows) found = {0};
    TRY(query(c, &found,
              "SELECT " BLOB_COLUMNS " FROM blobs WHERE name >= $1 AND name < $2 AND live > 0 "
              "AND EXISTS (SELECT 1 FROM pieces p WHERE p.blob = blobs.id AND p.vault = blobs.vault) "
              "ORDER BY name LIMIT $3",
              TEXT(from), TEXT(to), INT(limit)));
    rows_to_blobs(&found, out);
    return OK;
}

status blobs_list_unused(catalog *c, int64_t after, size_t limit, serials *out) {
    SCOPED(rows) found = {0};
    TRY(query(c, &found, "SELECT id FROM blobs WHERE id > $1 AND live <= 0 ORDER BY id LIMIT $2", INT(after),
              INT(limit)));
    rows_to_serials(&found, out);
    return OK;
}

status blobs_select_empty(db *conn, const serials *ids, blob_rows *out) {
    SCOPED(rows) found = {0};
    vec_each (id, ids)
        sql(conn, &found,
            "SELECT " BLOB_COLUMNS
            " FROM blobs WHERE id = $1 AND NOT EXISTS (SELECT 1 FROM pieces WHERE blob = $1)",
            INT(*id));
    TRY(db_wait(conn));
    rows_to_blobs(&found, out);
    return OK;
}

_Static_assert(FALLBACK_RETIREMENT == 4, "a statement has this number");

/* A retired package's wrapped copy stays under the vault's own holder while it is a fallback. */
status blobs_list_older(db *conn, int64_t holder, uint32_t epoch, serials *empty, size_t *in_use) {
    SCOPED(rows) found = {0};
    sql(conn, &found,
        "SELECT id, (SELECT count(*) FROM (SELECT 1 FROM pieces WHERE blob = b.id LIMIT 1) one), "
        "(SELECT count(*) FROM (SELECT 1 FROM pieces p WHERE p.blob = b.id AND p.vault = $1 AND NOT EXISTS ("
        "SELECT 1 FROM pieces s CROSS JOIN fallbacks f WHERE s.prefix = p.prefix AND s.hash = p.hash "
        "AND f.vault = -p.vault AND f.kind = 4 AND f.subject = s.id) LIMIT 1) one) "
        "FROM blobs b WHERE vault = $1 AND epoch < $2",
        INT(holder), INT(epoch));
    TRY(db_wait(conn));
    empty->n = 0;
    *in_use = 0;
    for (size_t i = 0; i < found.n; i++) {
        bool has_piece = row_int(&found, i, 1) > 0;
        if (!has_piece)
            vec_add(empty, row_int(&found, i, 0));
        *in_use += (size_t)row_int(&found, i, 2);
    }
    return OK;
}

status blobs_get_totals(catalog *c, blob_totals *out) {
    SCOPED(rows) sums = {0};
    TRY(query0(c, &sums,
               "SELECT count(CASE WHEN vault <= 0 THEN 1 END), "
               "CAST(sum(CASE WHEN vault <= 0 THEN size END) AS bigint), "
               "CAST(sum(CASE WHEN vault > 0 THEN size END) AS bigint), "
               "CAST(sum(size - live) AS bigint) FROM blobs"));
    *out = (blob_totals){
        .containers = (uint64_t)row_int(&sums, 0, 0),
        .container_bytes = (uint64_t)row_int(&sums, 0, 1),
        .pack_bytes = (uint64_t)row_int(&sums, 0, 2),
        .unused_bytes = (uint64_t)row_int(&sums, 0, 3),
    };
    return OK;
}
