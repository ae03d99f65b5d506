#include "catalog/vaults.h"

#include "catalog/runs.h"
#include "catalog/sql.h"
#include "catalog/wrapped.h"

#include <stdio.h>

#define VAULT_COLUMNS "id, hash, name, epoch, generation, damage, used, rekeying"
enum { VAULT_COLUMN_COUNT = 8 };

static vault_row vault_at(const rows *found, size_t i) {
    vault_row row = {
        .id = row_int(found, i, 0),
        .hash = row_hash(found, i, 1),
        .epoch_hint = (uint32_t)row_int(found, i, 3),
        .prune_count = row_int(found, i, 4),
        .damage_count = row_int(found, i, 5),
        .used_bytes = row_int(found, i, 6),
        .rekeying = row_int(found, i, 7) != 0,
    };
    snprintf(row.name, sizeof row.name, "%s", row_text(found, i, 2));
    return row;
}

void vaults_insert(db *conn, const vault_row *row) {
    sql(conn, NULL,
        "INSERT INTO vaults (" VAULT_COLUMNS
        ") VALUES ($1, $2, $3, $4, $5, $6, $7, $8) ON CONFLICT DO NOTHING",
        INT(row->id), HASH(row->hash), TEXT(row->name), INT(row->epoch_hint), INT(row->prune_count),
        INT(row->damage_count), INT(row->used_bytes), INT(row->rekeying));
}

status vaults_get(db *conn, int64_t id, vault_row *out) {
    SCOPED(rows) found = {0};
    sql(conn, &found, "SELECT " VAULT_COLUMNS " FROM vaults WHERE id = $1", INT(id));
    TRY(db_wait(conn));
    *out = vault_at(&found, 0);
    return OK;
}

status vaults_find(db *conn, const digest *hash, vault_row *out) {
    SCOPED(rows) found = {0};
    sql(conn, &found, "SELECT " VAULT_COLUMNS " FROM vaults WHERE hash = $1", HASH(*hash));
    TRY(db_wait(conn));
    *out = vault_at(&found, 0);
    return OK;
}

static void take_vaults(const rows *found, vault_rows *out) {
    out->n = 0;
    for (size_t i = 0; i < found->n; i++)
        vec_add(out, vault_at(found, i));
}

status vaults_list(db *conn, span name, vault_rows *out) {
    SCOPED(rows) found = {0};
    sql(conn, &found, "SELECT " VAULT_COLUMNS " FROM vaults WHERE name = $1 OR length($1) = 0 ORDER BY id",
        BYTES(name));
    TRY(db_wait(conn));
    take_vaults(&found, out);
    return OK;
}

status vaults_list_by_hash(db *conn, const digest *after, size_t limit, vault_rows *out) {
    SCOPED(rows) found = {0};
    sql(conn, &found, "SELECT " VAULT_COLUMNS " FROM vaults WHERE hash > $1 ORDER BY hash LIMIT $2",
        HASH(*after), INT(limit));
    TRY(db_wait(conn));
    take_vaults(&found, out);
    return OK;
}

status vaults_read_overview(db *conn, int64_t id, const digest *snapshot_id, uint32_t signer,
                            vault_overview *out) {
    SCOPED(rows) found = {0};
    sql(conn, &found,
        "SELECT " VAULT_COLUMNS ", (SELECT min(epoch) FROM blobs WHERE vault = $1), "
        "(SELECT count(*) FROM snapshots WHERE hash = $2 AND vault = $1 AND signer = $3) "
        "FROM vaults WHERE id = $1",
        INT(id), HASH(*snapshot_id), INT(signer));
    TRY(db_wait(conn));
    *out = (vault_overview){
        .row = vault_at(&found, 0),
        .oldest_epoch = (uint32_t)row_int(&found, 0, VAULT_COLUMN_COUNT),
        .has_snapshot = row_int(&found, 0, VAULT_COLUMN_COUNT + 1) > 0,
    };
    return OK;
}

void vaults_set_epoch_hint(db *conn, const digest *hash, uint32_t epoch, bool begins_active_rekey) {
    sql(conn, NULL, "UPDATE vaults SET epoch = $2, rekeying = rekeying | $3 WHERE hash = $1", HASH(*hash),
        INT(epoch), INT(begins_active_rekey));
}

void vaults_end_rekey(db *conn, const digest *hash) {
    sql(conn, NULL, "UPDATE vaults SET rekeying = 0 WHERE hash = $1", HASH(*hash));
}

void vaults_add_used(db *conn, int64_t id, int64_t bytes) {
    sql(conn, NULL, "UPDATE vaults SET used = used + $2 WHERE id = $1", INT(id), INT(bytes));
}

void vaults_note_pruned(db *conn, int64_t id, int64_t bytes) {
    sql(conn, NULL, "UPDATE vaults SET generation = generation + 1, used = used - $2 WHERE id = $1", INT(id),
        INT(bytes));
}

void vaults_note_damage(db *conn, int64_t id) {
    sql(conn, NULL, "UPDATE vaults SET damage = damage + 1 WHERE id = $1", INT(id));
}

void vaults_note_damaged_package(db *conn, int64_t package) {
    sql(conn, NULL,
        "UPDATE vaults SET damage = damage + 1 WHERE id IN "
        "(SELECT vault FROM owners o WHERE package = $1 AND run <> $2 AND " CLAIM_IS_NOT_WRAPPED ")",
        INT(package), INT(RUN_RETIRED));
}

status vaults_have_had_damage(db *conn, bool *any) {
    SCOPED(rows) found = {0};
    sql0(conn, &found, "SELECT id FROM vaults WHERE damage > 0 LIMIT 1");
    TRY(db_wait(conn));
    *any = found.n > 0;
    return OK;
}
