#include "catalog/deletions.h"

#include "catalog/migration.h"
#include "catalog/sql.h"

#include <sodium.h>

#define MARK_COLUMNS "deleted, member, entered, expires, signature"

static deletion_mark mark_at(const rows *found, size_t row, size_t first_column) {
    deletion_mark mark = {.is_deleted = row_int(found, row, first_column) != 0,
                          .member = (uint32_t)row_int(found, row, first_column + 1),
                          .time = row_int(found, row, first_column + 2),
                          .until = row_int(found, row, first_column + 3)};
    reader in = reader_of(row_bytes(found, row, first_column + 4));
    rd_value(&in, mark.signature);
    return mark;
}

void deletions_put(db *conn, const digest *id, const deletion_mark *mark) {
    span signed_by = SPAN_OF(mark->signature);
    if (sodium_is_zero(signed_by.p, signed_by.n))
        signed_by.n = 0;
    sql(conn, NULL, "DELETE FROM deletions WHERE hash = $1", HASH(*id));
    if (mark->is_deleted || mark->until)
        sql(conn, NULL, "INSERT INTO deletions (hash, " MARK_COLUMNS ") VALUES ($1, $2, $3, $4, $5, $6)",
            HASH(*id), INT(mark->is_deleted), INT(mark->member), INT(mark->time), INT(mark->until),
            BYTES(signed_by));
}

status deletions_get(db *conn, const digest *id, deletion_mark *out) {
    SCOPED(rows) found = {0};
    bool has_journal;
    TRY(schema_has_journal(conn, &has_journal));
    if (has_journal)
        sql(conn, &found, "SELECT " MARK_COLUMNS " FROM deletions WHERE hash = $1", HASH(*id));
    TRY(db_wait(conn));
    *out = mark_at(&found, 0, 0);
    return OK;
}

status deletions_get_latest(db *conn, int64_t vault, bool with_undeleted, int64_t *until) {
    SCOPED(rows) found = {0};
    bool has_journal;
    TRY(schema_has_journal(conn, &has_journal));
    if (has_journal)
        sql(conn, &found,
            "SELECT max(expires) FROM deletions WHERE deleted >= $2 AND hash IN "
            "(SELECT hash FROM snapshots WHERE vault = $1 UNION ALL SELECT hash FROM vaults WHERE id = $1)",
            INT(vault), INT(!with_undeleted));
    TRY(db_wait(conn));
    *until = row_int(&found, 0, 0);
    return OK;
}
