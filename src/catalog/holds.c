#include "catalog/holds.h"

#include "catalog/migration.h"
#include "catalog/sql.h"

#include <stdio.h>

enum { ROWS_PER_COPY = 2048 };
#define HOLD_COLUMNS "member, by_admin, entered, reason"

static snapshot_hold hold_at(const rows *found, size_t row) {
    snapshot_hold hold = {.member = (uint32_t)row_int(found, row, 0),
                          .by_admin = row_int(found, row, 1) != 0,
                          .time = row_int(found, row, 2)};
    snprintf(hold.reason, sizeof hold.reason, "%s", row_text(found, row, 3));
    return hold;
}

void holds_put(db *conn, const digest *snapshot_id, const snapshot_hold *hold) {
    holds_delete(conn, snapshot_id, hold->member);
    sql(conn, NULL, "INSERT INTO holds (hash, " HOLD_COLUMNS ") VALUES ($1, $2, $3, $4, $5)",
        HASH(*snapshot_id), INT(hold->member), INT(hold->by_admin), INT(hold->time), TEXT(hold->reason));
}

void holds_delete(db *conn, const digest *snapshot_id, uint32_t slot) {
    sql(conn, NULL, "DELETE FROM holds WHERE hash = $1 AND member = $2", HASH(*snapshot_id), INT(slot));
}

void holds_delete_all(db *conn, const digest *snapshot_id) {
    sql(conn, NULL, "DELETE FROM holds WHERE hash = $1", HASH(*snapshot_id));
}

status holds_list(db *conn, const digest *snapshot_id, snapshot_holds *out) {
    SCOPED(rows) found = {0};
    bool has_journal;
    TRY(schema_has_journal(conn, &has_journal));
    if (has_journal)
        sql(conn, &found, "SELECT " HOLD_COLUMNS " FROM holds WHERE hash = $1 ORDER BY entered, member",
            HASH(*snapshot_id));
    TRY(db_wait(conn));
    out->n = 0;
    for (size_t i = 0; i < found.n; i++)
        vec_add(out, hold_at(&found, i));
    return OK;
}

status holds_count_snapshots(db *conn, int64_t vault, int64_t *count) {
    bool has_journal;
    *count = 0;
    TRY(schema_has_journal(conn, &has_journal));
    if (has_journal)
        sql(conn, db_sum_later(conn, count),
            "SELECT count(*) FROM snapshots WHERE vault = $1 AND hash IN (SELECT hash FROM holds)",
            INT(vault));
    return db_wait(conn);
}

void holds_clear(db *conn) {
    sql0(conn, NULL, "DELETE FROM holds");
}

status holds_copy(db *from, db *to) {
    bool has_more;
    digest id = {0};
    snapshot_hold hold = {0};
    TRY(schema_has_journal(from, &has_more));
    while (has_more) {
        SCOPED(rows) found = {0};
        sql(from, &found,
            "SELECT " HOLD_COLUMNS
            ", hash FROM holds WHERE (hash, member) > ($1, $2) ORDER BY hash, member LIMIT $3",
            HASH(id), INT(hold.member), INT(ROWS_PER_COPY));
        TRY(db_wait(from));
        for (size_t i = 0; i < found.n; i++) {
            hold = hold_at(&found, i);
            id = row_hash(&found, i, 4);
            holds_put(to, &id, &hold);
        }
        TRY(db_wait(to));
        has_more = found.n == ROWS_PER_COPY;
    }
    return OK;
}
