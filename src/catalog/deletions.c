#include "catalog/deletions.h"

#include "catalog/holds.h"
#include "catalog/migration.h"
#include "catalog/sql.h"

enum { ROWS_PER_COPY = 4096 };
#define MARK_COLUMNS "deleted, member, entered, expires, signature"

static deletion_mark mark_at(const rows *found, size_t row, size_t first_column) {
    deletion_mark mark = {.is_deleted = row_int(found, row, first_column) != 0,
                          .member = (uint32_t)row_int(found, row, first_column + 1),
                          .time = row_int(found, row, first_column + 2),
                          .until = row_int(found, row, first_column + 3)};
    deletion_annex_read(row_bytes(found, row, first_column + 4), &mark);
    return mark;
}

void deletions_put(db *conn, const digest *id, const deletion_mark *mark) {
    SCOPED(buf) annex = {0};
    deletion_annex_write(mark, &annex);
    sql(conn, NULL, "DELETE FROM deletions WHERE hash = $1", HASH(*id));
    if (mark->is_deleted || mark->until)
        sql(conn, NULL, "INSERT INTO deletions (hash, " MARK_COLUMNS ") VALUES ($1, $2, $3, $4, $5, $6)",
            HASH(*id), INT(mark->is_deleted), INT(mark->member), INT(mark->time), INT(mark->until),
            BYTES(annex.n ? buf_span(&annex) : span_text("")));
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

/* Of the snapshots, only those that are erased have an annex. */
#define ERASED_OF_VAULT                                                                                      \
    "FROM deletions d JOIN snapshots s ON s.hash = d.hash WHERE length(d.signature) > 0 AND s.vault = $1"

status erased_read_totals(db *conn, int64_t vault, erased_totals *out) {
    SCOPED(rows) found = {0};
    bool has_journal;
    TRY(schema_has_journal(conn, &has_journal));
    if (has_journal)
        sql(conn, &found, "SELECT count(*), min(d.expires), max(d.expires) " ERASED_OF_VAULT, INT(vault));
    TRY(db_wait(conn));
    *out = (erased_totals){.count = (uint64_t)row_int(&found, 0, 0),
                           .first_expiry = row_int(&found, 0, 1),
                           .last_expiry = row_int(&found, 0, 2)};
    return OK;
}

status erased_list(db *conn, int64_t vault, int64_t expiry, size_t limit, digests *out) {
    SCOPED(rows) found = {0};
    bool has_journal;
    TRY(schema_has_journal(conn, &has_journal));
    if (has_journal)
        sql(conn, &found, "SELECT d.hash " ERASED_OF_VAULT " AND d.expires <= $2 ORDER BY d.hash LIMIT $3",
            INT(vault), INT(expiry), INT(limit));
    TRY(db_wait(conn));
    out->n = 0;
    rows_to_digests(&found, out);
    return OK;
}

status snapshots_list_unerased(db *conn, int64_t vault, digests *out) {
    SCOPED(rows) found = {0};
    sql(conn, &found,
        "SELECT s.hash FROM snapshots s WHERE s.vault = $1 AND NOT EXISTS (SELECT 1 FROM deletions d WHERE "
        "d.hash = s.hash AND length(d.signature) > 0)",
        INT(vault));
    TRY(db_wait(conn));
    rows_to_digests(&found, out);
    return OK;
}

void deletions_clear(db *conn) {
    sql0(conn, NULL, "DELETE FROM deletions");
}

status deletions_copy(db *from, db *to, bool only_undeleted) {
    bool has_more;
    digest after = {0};
    TRY(schema_has_journal(from, &has_more));
    while (has_more) {
        SCOPED(rows) found = {0};
        sql(from, &found,
            "SELECT hash, " MARK_COLUMNS " FROM deletions WHERE hash > $1 ORDER BY hash LIMIT $2",
            HASH(after), INT(ROWS_PER_COPY));
        TRY(db_wait(from));
        for (size_t i = 0; i < found.n; i++) {
            after = row_hash(&found, i, 0);
            deletion_mark mark = mark_at(&found, i, 1);
            if (!only_undeleted || !mark.is_deleted)
                deletions_put(to, &after, &mark);
        }
        TRY(db_wait(to));
        has_more = found.n == ROWS_PER_COPY;
    }
    return OK;
}

status snapshot_marks_get(db *conn, const digest *id, snapshot_marks *out) {
    AUTO_FREE snapshot_holds holds = {0};
    TRY(holds_list(conn, id, &holds));
    out->is_held = holds.n > 0;
    return deletions_get(conn, id, &out->own);
}

void marked_page_free(marked_page *page) {
    snapshot_rows_free(&page->rows);
    free(page->marks.at);
}

#define SNAPSHOT_COLUMNS "s.id, s.hash, s.root, s.signer, s.bytes"
#define IS_HELD "EXISTS (SELECT 1 FROM holds h WHERE h.hash = s.hash)"
#define SELECT_MARKED(condition)                                                                             \
    "SELECT " SNAPSHOT_COLUMNS ", CASE WHEN " IS_HELD " THEN 1 ELSE 0 END, " MARK_COLUMNS                    \
    " FROM snapshots s LEFT JOIN deletions d ON d.hash = s.hash WHERE s.vault = $1 AND s.hash >= "           \
    "$2 " condition " ORDER BY s.hash LIMIT $3"

/* NULL if nothing can match. */
static const char *statement_for(mark_selection selection, bool has_journal) {
    static const char *const statements[] = {
        [LIST_EVERY_SNAPSHOT] = SELECT_MARKED(""),
        [LIST_DELETED_OR_HELD] = SELECT_MARKED("AND (d.deleted = 1 OR " IS_HELD ")"),
        [LIST_HELD] = SELECT_MARKED("AND " IS_HELD),
    };
    if (has_journal)
        return statements[selection];
    if (selection != LIST_EVERY_SNAPSHOT)
        return NULL;
    return "SELECT " SNAPSHOT_COLUMNS
           ", 0, 0, 0, 0, 0, 0 FROM snapshots s WHERE s.vault = $1 AND s.hash >= $2 "
           "ORDER BY s.hash LIMIT $3";
}

status snapshots_list_marked(db *conn, const marked_query *wanted, marked_page *out) {
    SCOPED(rows) found = {0};
    bool has_journal;
    TRY(schema_has_journal(conn, &has_journal));
    const char *statement = statement_for(wanted->selection, has_journal);
    /* One row beyond the page tells where the next one starts. */
    if (statement)
        sql(conn, &found, statement, INT(wanted->vault), HASH(wanted->from), INT(wanted->limit + 1));
    TRY(db_wait(conn));

    out->rows.n = 0;
    out->marks.n = 0;
    out->next = row_hash(&found, wanted->limit, 1);
    for (size_t i = 0; i < LESSER(found.n, wanted->limit); i++) {
        *vec_push(&out->rows) = (snapshot_row){.id = row_int(&found, i, 0),
                                               .hash = row_hash(&found, i, 1),
                                               .vault = wanted->vault,
                                               .summary = row_int(&found, i, 2),
                                               .signer = (uint32_t)row_int(&found, i, 3),
                                               .bytes = row_bytes(&found, i, 4)};
        *vec_push(&out->marks) =
            (snapshot_marks){.is_held = row_int(&found, i, 5) != 0, .own = mark_at(&found, i, 6)};
    }
    rows_give_bytes(&found, &out->rows.bytes);
    return OK;
}

status vaults_list_marked(db *conn, digests *out) {
    SCOPED(rows) found = {0};
    bool has_journal;
    TRY(schema_has_journal(conn, &has_journal));
    if (has_journal)
        sql0(
            conn, &found,
            "SELECT hash FROM vaults WHERE hash IN (SELECT hash FROM deletions WHERE deleted = 1) OR id IN "
            "(SELECT vault FROM snapshots WHERE hash IN "
            "(SELECT hash FROM deletions WHERE deleted = 1 UNION ALL SELECT hash FROM holds)) ORDER BY hash");
    TRY(db_wait(conn));
    rows_to_digests(&found, out);
    return OK;
}
