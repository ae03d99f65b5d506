#include "catalog/suspensions.h"

#include "catalog/migration.h"
#include "catalog/sql.h"
#include "crypto/sha256.h"

void suspension_row_free(suspension_row *row) {
    buf_free(&row->bytes);
}

void suspensions_add(db *conn, uint32_t slot, int64_t ordinal, span statement) {
    digest hash = sha256(statement);
    sql(conn, NULL,
        "INSERT INTO suspensions (slot, ordinal, hash, bytes) VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING",
        INT(slot), INT(ordinal), HASH(hash), BYTES(statement));
}

status suspensions_read_earlier(db *conn, uint32_t slot, suspension_row *row) {
    SCOPED(rows) found = {0};
    bool has_journal;
    TRY(schema_has_journal(conn, &has_journal));
    if (has_journal)
        sql(conn, &found,
            "SELECT ordinal, hash, bytes FROM suspensions WHERE slot = $1 AND (ordinal, hash) < ($2, $3) "
            "AND length(hash) = 32 AND length(bytes) > 0 ORDER BY ordinal DESC, hash DESC LIMIT 1",
            INT(slot), INT(row->bytes.n ? row->ordinal : INT64_MAX), HASH(row->hash));
    TRY(db_wait(conn));
    row->ordinal = row_int(&found, 0, 0);
    row->hash = row_hash(&found, 0, 1);
    buf_set(&row->bytes, row_bytes(&found, 0, 2));
    return OK;
}

status suspensions_list_slots(db *conn, uint32_t first, size_t limit, serials *out) {
    SCOPED(rows) found = {0};
    bool has_journal;
    TRY(schema_has_journal(conn, &has_journal));
    if (has_journal)
        sql(conn, &found,
            "SELECT DISTINCT slot FROM suspensions WHERE slot >= $1 AND slot <= $2 ORDER BY slot LIMIT $3",
            INT(first), INT(INT32_MAX), INT(limit));
    TRY(db_wait(conn));
    rows_to_serials(&found, out);
    return OK;
}

static STATUS copy_slot(db *from, db *to, uint32_t slot) {
    SCOPED(suspension_row) row = {0};
    for (;;) {
        TRY(suspensions_read_earlier(from, slot, &row));
        if (row.bytes.n == 0)
            return OK;
        suspensions_add(to, slot, row.ordinal, buf_span(&row.bytes));
        TRY(db_wait(to));
    }
}

status suspensions_copy(db *from, db *to) {
    AUTO_FREE serials slots = {0};
    TRY(suspensions_list_slots(from, 0, INT32_MAX, &slots));
    vec_each (slot, &slots)
        TRY(copy_slot(from, to, (uint32_t)*slot));
    return OK;
}
