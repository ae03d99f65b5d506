#include "catalog/forgotten.h"

#include "catalog/migration.h"
#include "catalog/sql.h"

void forgotten_add(db *conn, const digest *id) {
    sql(conn, NULL, "INSERT INTO forgotten (hash) VALUES ($1) ON CONFLICT DO NOTHING", HASH(*id));
}

status forgotten_has(db *conn, const digest *id, bool *has) {
    SCOPED(rows) found = {0};
    bool has_journal;
    TRY(schema_has_journal(conn, &has_journal));
    if (has_journal)
        sql(conn, &found, "SELECT 1 FROM forgotten WHERE hash = $1", HASH(*id));
    TRY(db_wait(conn));
    *has = found.n > 0;
    return OK;
}

status forgotten_list(db *conn, const digest *after, size_t limit, digests *out) {
    SCOPED(rows) found = {0};
    bool has_journal;
    TRY(schema_has_journal(conn, &has_journal));
    if (has_journal)
        sql(conn, &found, "SELECT hash FROM forgotten WHERE hash > $1 ORDER BY hash LIMIT $2", HASH(*after),
            INT(limit));
    TRY(db_wait(conn));
    rows_to_digests(&found, out);
    return OK;
}
