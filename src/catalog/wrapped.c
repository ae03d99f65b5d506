#include "catalog/wrapped.h"

#include "catalog/fallbacks.h"
#include "catalog/runs.h"
#include "catalog/schema.h"
#include "catalog/sql.h"

void wrapped_insert(db *conn, int64_t vault, int64_t package, const piece *copy) {
    sql(conn, NULL,
        "INSERT INTO pieces (id, hash, vault, blob, pos, len, checksum, prefix) "
        "SELECT $2, hash, $3, $4, $5, $6, $7, prefix FROM pieces WHERE id = $1",
        INT(package), INT(copy->id), INT(wrapped_holder(vault)), INT(copy->blob), INT(copy->offset),
        INT(copy->size), INT(copy->checksum));
}

_Static_assert(FALLBACK_PACKAGE == 3 && FALLBACK_RETIREMENT == 4, "a statement has these numbers");

status wrapped_is_read_by_others(db *conn, int64_t vault, const serials *packages, bool *is_read) {
    SCOPED(rows) indexes = {0};
    for (size_t i = 0; i < packages->n; i++) {
        sql(conn, &indexes,
            "SELECT $3 FROM owners o WHERE o.package = $1 AND o.vault <> $4 AND (" CLAIM_HAS_FALLBACK(
                3) " OR "
                   "((o.run <> $2 OR " CLAIM_HAS_FALLBACK(4) ") AND " CLAIM_IS_NOT_WRAPPED ")) LIMIT 1",
            INT(packages->at[i]), INT(RUN_RETIRED), INT(i), INT(vault));
        is_read[i] = false;
    }
    TRY(db_wait(conn));
    for (size_t i = 0; i < indexes.n; i++)
        is_read[row_int(&indexes, i, 0)] = true;
    return OK;
}

/* It gives a row for each claim of vault $1 that is not retired, which is what $2 says. */
#define HELD_PACKAGES                                                                                        \
    "SELECT p.id, p.hash, p.len, p.blob, "                                                                   \
    "(SELECT b.epoch FROM pieces own CROSS JOIN blobs b WHERE own.prefix = p.prefix AND own.hash = p.hash "  \
    "AND own.vault = -c.vault AND b.id = own.blob), "                                                        \
    "(SELECT 1 FROM owners o WHERE o.package = p.id AND o.vault <> $1 AND o.run <> $2 "                      \
    "AND " CLAIM_IS_NOT_WRAPPED " LIMIT 1) "                                                                 \
    "FROM owners c CROSS JOIN pieces p WHERE c.vault = $1 AND c.run <> $2 AND p.id = c.package "

static void rows_to_packages(const rows *found, held_packages *out) {
    out->n = 0;
    for (size_t i = 0; i < found->n; i++) {
        held_package row = {.package = row_int(found, i, 0),
                            .hash = row_hash(found, i, 1),
                            .size = (uint32_t)row_int(found, i, 2),
                            .wrap_epoch = (uint32_t)row_int(found, i, 4)};
        row.is_lost = !row.wrap_epoch && row_int(found, i, 3) == 0;
        row.is_shared = !row.wrap_epoch && row_int(found, i, 5) != 0;
        bool is_another_members_claim = out->n && out->at[out->n - 1].package == row.package;
        if (!is_another_members_claim)
            vec_add(out, row);
    }
}

status held_packages_list(catalog *c, int64_t vault, int64_t after, size_t limit, held_packages *out) {
    SCOPED(rows) found = {0};
    TRY(query(c, &found, HELD_PACKAGES "AND c.package > $3 ORDER BY c.package LIMIT $4", INT(vault),
              INT(RUN_RETIRED), INT(after), INT(limit)));
    rows_to_packages(&found, out);
    return OK;
}

status held_packages_get(catalog *c, int64_t vault, const serials *packages, held_packages *out) {
    OWNED(db) conn = NULL;
    SCOPED(rows) found = {0};
    TRY(catalog_read(c, &conn));
    vec_each (package, packages)
        sql(conn, &found, HELD_PACKAGES "AND c.package = $3 LIMIT 1", INT(vault), INT(RUN_RETIRED),
            INT(*package));
    TRY(db_wait(conn));
    rows_to_packages(&found, out);
    return OK;
}

void data_rekeys_put(db *conn, int64_t vault, data_rekey rekey) {
    sql(conn, NULL,
        "INSERT INTO data_rekeys (id, epoch, unfinished) VALUES ($1, $2, $3) "
        "ON CONFLICT (id) DO UPDATE SET epoch = $2, unfinished = $3",
        INT(vault), INT(rekey.epoch), INT(rekey.is_unfinished));
}

status data_rekeys_read(db *conn, int64_t vault, data_rekey *out) {
    SCOPED(rows) found = {0};
    bool has_journal;
    TRY(schema_has_journal(conn, &has_journal));
    if (has_journal)
        sql(conn, &found, "SELECT epoch, unfinished FROM data_rekeys WHERE id = $1", INT(vault));
    TRY(db_wait(conn));
    *out =
        (data_rekey){.epoch = (uint32_t)row_int(&found, 0, 0), .is_unfinished = row_int(&found, 0, 1) != 0};
    return OK;
}

status data_rekeys_get(catalog *c, int64_t vault, data_rekey *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(c, &conn));
    return data_rekeys_read(conn, vault, out);
}

status data_rekeys_list_ended_without(db *conn, const serials *packages, serials *vaults) {
    SCOPED(rows) found = {0};
    vec_each (package, packages)
        sql(conn, &found,
            "SELECT o.vault FROM owners o CROSS JOIN data_rekeys d WHERE o.package = $1 AND o.run <> $2 "
            "AND d.id = o.vault AND d.unfinished = 0 AND " CLAIM_IS_NOT_WRAPPED,
            INT(*package), INT(RUN_RETIRED));
    TRY(db_wait(conn));
    rows_to_serials(&found, vaults);
    return OK;
}
