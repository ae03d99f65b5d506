#include "catalog/snapshots.h"

#include "catalog/objects.h"
#include "catalog/sql.h"
#include "catalog/trash.h"
#include "format/object.h"

#define SNAPSHOT_COLUMNS "id, hash, vault, root, signer, bytes"
#define LINK_COLUMNS "id, root, hash"

static void rows_to_snapshots(rows *found, snapshot_rows *out) {
    out->n = 0;
    for (size_t i = 0; i < found->n; i++)
        *vec_push(out) = (snapshot_row){
            .id = row_int(found, i, 0),
            .hash = row_hash(found, i, 1),
            .vault = row_int(found, i, 2),
            .summary = row_int(found, i, 3),
            .signer = (uint32_t)row_int(found, i, 4),
            .bytes = row_bytes(found, i, 5),
        };
    rows_give_bytes(found, &out->bytes);
}

static void rows_to_links(const rows *found, snapshot_links *out) {
    out->n = 0;
    for (size_t i = 0; i < found->n; i++)
        *vec_push(out) = (snapshot_link){
            .id = row_int(found, i, 0),
            .summary = row_int(found, i, 1),
            .hash = row_hash(found, i, 2),
        };
}

void snapshots_insert(db *conn, const snapshot_row *row) {
    sql(conn, NULL, "INSERT INTO snapshots (" SNAPSHOT_COLUMNS ") VALUES ($1, $2, $3, $4, $5, $6)",
        INT(row->id), HASH(row->hash), INT(row->vault), INT(row->summary), INT(row->signer),
        BYTES(row->bytes));
}

void snapshots_insert_if_absent(db *conn, const snapshot_row *row) {
    sql(conn, NULL,
        "INSERT INTO snapshots (" SNAPSHOT_COLUMNS ") VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING",
        INT(row->id), HASH(row->hash), INT(row->vault), INT(row->summary), INT(row->signer),
        BYTES(row->bytes));
}

void snapshots_set_bytes(db *conn, const digest *hash, span bytes) {
    sql(conn, NULL, "UPDATE snapshots SET bytes = $2 WHERE hash = $1", HASH(*hash), BYTES(bytes));
}

void snapshots_delete(db *conn, const digest *hash) {
    sql(conn, NULL, "DELETE FROM snapshots WHERE hash = $1", HASH(*hash));
}

status snapshots_exists(db *conn, const digest *hash, bool *exists) {
    SCOPED(rows) found = {0};
    sql(conn, &found, "SELECT 1 FROM snapshots WHERE hash = $1", HASH(*hash));
    TRY(db_wait(conn));
    *exists = found.n > 0;
    return OK;
}

status snapshots_select(db *conn, int64_t vault, const digest *hashes, size_t count, digests *out) {
    SCOPED(rows) found = {0};
    for (size_t i = 0; i < count; i++)
        sql(conn, &found, "SELECT hash FROM snapshots WHERE hash = $1 AND vault = $2", HASH(hashes[i]),
            INT(vault));
    TRY(db_wait(conn));
    rows_to_digests(&found, out);
    return OK;
}

status snapshots_exists_from(db *conn, const digest *hash, int64_t vault, uint32_t signer, bool *exists) {
    SCOPED(rows) found = {0};
    sql(conn, &found, "SELECT id FROM snapshots WHERE hash = $1 AND vault = $2 AND signer = $3", HASH(*hash),
        INT(vault), INT(signer));
    TRY(db_wait(conn));
    *exists = found.n > 0;
    return OK;
}

status snapshots_is_known(db *conn, const digest *hash, const char *name, bool *known) {
    int64_t in_trash = 0;
    bool exists;
    trash_count(conn, name, &in_trash);
    TRY(snapshots_exists(conn, hash, &exists));
    *known = exists || in_trash > 0;
    return OK;
}

status snapshots_get_last_before(catalog *c, int64_t vault, int64_t serial, int64_t *out) {
    SCOPED(rows) found = {0};
    TRY(query(c, &found, "SELECT id FROM snapshots WHERE vault = $1 AND id < $2 ORDER BY id DESC LIMIT 1",
              INT(vault), INT(serial)));
    *out = row_int(&found, 0, 0);
    return OK;
}

status snapshots_count_by_signer(db *conn, uint32_t signer, int64_t *count) {
    *count = 0;
    sql(conn, db_sum_later(conn, count), "SELECT count(*) FROM snapshots WHERE signer = $1", INT(signer));
    return db_wait(conn);
}

status snapshots_read_commit_facts(db *conn, int64_t vault, const piece *summary, commit_facts *out) {
    SCOPED(rows) found = {0};
    sql(conn, &found,
        "SELECT b.epoch, v.damage FROM vaults v, blobs b, objects o "
        "WHERE v.id = $1 AND b.id = $2 AND o.id = $3 AND o.kind = $4",
        INT(vault), INT(summary->blob), INT(summary->id), INT(OBJECT_SNAPSHOT));
    TRY(db_wait(conn));
    *out = (commit_facts){
        .is_stored_summary = found.n > 0,
        .summary_epoch = (uint32_t)row_int(&found, 0, 0),
        .damage_count = row_int(&found, 0, 1),
    };
    return OK;
}

status snapshots_list(db *conn, id_page page, snapshot_rows *out) {
    SCOPED(rows) found = {0};
    sql(conn, &found,
        "SELECT " SNAPSHOT_COLUMNS " FROM snapshots WHERE id > $1 AND id <= $2 ORDER BY id LIMIT $3",
        INT(page.after), INT(page.newest), INT(page.limit));
    TRY(db_wait(conn));
    rows_to_snapshots(&found, out);
    return OK;
}

status snapshots_list_by_signer(db *conn, uint32_t signer, snapshot_rows *out) {
    SCOPED(rows) found = {0};
    sql(conn, &found, "SELECT " SNAPSHOT_COLUMNS " FROM snapshots WHERE signer = $1", INT(signer));
    TRY(db_wait(conn));
    rows_to_snapshots(&found, out);
    return OK;
}

status snapshots_list_links_after(db *conn, int64_t after, size_t limit, snapshot_links *out) {
    SCOPED(rows) found = {0};
    sql(conn, &found, "SELECT " LINK_COLUMNS " FROM snapshots WHERE id > $1 ORDER BY id LIMIT $2", INT(after),
        INT(limit));
    TRY(db_wait(conn));
    rows_to_links(&found, out);
    return OK;
}

status snapshots_list_links_of_vault(catalog *c, int64_t vault, size_t limit, snapshot_links *out) {
    SCOPED(rows) found = {0};
    TRY(query(c, &found, "SELECT " LINK_COLUMNS " FROM snapshots WHERE vault = $1 ORDER BY id LIMIT $2",
              INT(vault), INT(limit)));
    rows_to_links(&found, out);
    return OK;
}

status snapshots_list_tops(catalog *c, int64_t vault, int64_t after, snapshot_tops *out) {
    SCOPED(rows) found = {0};
    TRY(query(c, &found,
              "SELECT s.id, s.root, s.hash, o.refs FROM snapshots s JOIN objects o ON o.id = s.root "
              "WHERE s.vault = $1 AND s.id > $2 ORDER BY s.id",
              INT(vault), INT(after)));
    out->n = 0;
    for (size_t i = 0; i < found.n; i++) {
        snapshot_top row = {
            .id = row_int(&found, i, 0), .summary = row_int(&found, i, 1), .hash = row_hash(&found, i, 2)};
        reader refs = reader_of(row_bytes(&found, i, 3));
        if (!refs_next(&refs, &row.top))
            row.top = 0;
        vec_add(out, row);
    }
    return OK;
}
