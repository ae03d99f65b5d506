#include "catalog/fallbacks.h"

#include "catalog/migration.h"
#include "catalog/sql.h"
#include "format/container.h"

#define FALLBACK_KEY "vault = $1 AND kind = $2 AND subject = $3 AND piece = $4"

void fallbacks_put(db *conn, const fallback *row) {
    sql(conn, NULL,
        "INSERT INTO fallbacks (vault, kind, subject, piece, expires, entered, charge) "
        "VALUES ($1, $2, $3, $4, $5, $6, $7) "
        "ON CONFLICT (vault, kind, subject, piece) DO UPDATE SET expires = $5, entered = $6, charge = $7",
        INT(row->vault), INT(row->kind), INT(row->subject), INT(row->copy), INT(row->until), INT(row->entry),
        INT(row->charge));
}

void fallbacks_delete(db *conn, const fallback *row) {
    sql(conn, NULL, "DELETE FROM fallbacks WHERE " FALLBACK_KEY, INT(row->vault), INT(row->kind),
        INT(row->subject), INT(row->copy));
}

void fallbacks_copy_piece(db *conn, int64_t original, int64_t copy) {
    sql(conn, NULL,
        "INSERT INTO pieces (id, hash, vault, blob, pos, len, checksum, prefix) "
        "SELECT $2, hash, CASE WHEN vault < 0 THEN vault - $3 ELSE vault + $3 END, blob, pos, len, checksum, "
        "prefix FROM pieces WHERE id = $1 AND vault > $4 AND vault < $3",
        INT(original), INT(copy), INT(FALLBACK_HOLDERS), INT(-FALLBACK_HOLDERS));
    sql(conn, NULL,
        "UPDATE blobs SET live = live + (SELECT len FROM pieces WHERE id = $1) + "
        "CASE WHEN vault < 0 THEN $2 ELSE $3 END WHERE id = (SELECT blob FROM pieces WHERE id = $1)",
        INT(copy), INT(WRAPPED_ROW), INT(CONTAINER_ROW));
}

#define FALLBACKS_OF_KIND                                                                                    \
    "SELECT f.subject, f.piece, f.expires, f.entered, f.charge, p.id, p.blob, p.pos, p.len, p.checksum, "    \
    "p.hash, (SELECT count(*) FROM objects o WHERE o.id = f.subject) + "                                     \
    "(SELECT count(*) FROM owners o WHERE o.package = f.subject AND o.vault = f.vault) FROM fallbacks f "    \
    "LEFT JOIN pieces p ON p.id = CASE WHEN f.piece = 0 THEN f.subject ELSE f.piece END "                    \
    "WHERE f.vault = $1 AND f.kind = $2 "
enum { SUBJECT, COPY, UNTIL, ENTRY, CHARGE, ID, BLOB, OFFSET, SIZE, CHECKSUM, PIECE_HASH, USES };

static fallback fallback_at(const rows *found, size_t i, int64_t vault, fallback_kind kind) {
    fallback row = {.vault = vault,
                    .kind = kind,
                    .subject = row_int(found, i, SUBJECT),
                    .copy = row_int(found, i, COPY),
                    .until = row_int(found, i, UNTIL),
                    .entry = (uint32_t)row_int(found, i, ENTRY),
                    .charge = row_int(found, i, CHARGE)};
    if (kind == FALLBACK_STATE || kind == FALLBACK_REMAINS || kind == FALLBACK_ERASE)
        return row;
    row.where = (piece){.id = row_int(found, i, ID),
                        .blob = row_int(found, i, BLOB),
                        .offset = (uint32_t)row_int(found, i, OFFSET),
                        .size = (uint32_t)row_int(found, i, SIZE),
                        .checksum = row_int(found, i, CHECKSUM)};
    row.id = row_hash(found, i, PIECE_HASH);
    bool needs_place = kind == FALLBACK_OBJECT || kind == FALLBACK_PACKAGE;
    row.is_obsolete = row_int(found, i, USES) == 0 || (needs_place && !row.where.blob);
    return row;
}

static STATUS list_between(db *conn, int64_t vault, fallback_kind kind, int64_t after, int64_t last,
                           size_t limit, fallbacks *out) {
    SCOPED(rows) found = {0};
    bool has_journal;
    TRY(schema_has_journal(conn, &has_journal));
    if (has_journal)
        sql(conn, &found,
            FALLBACKS_OF_KIND "AND f.subject > $3 AND f.subject <= $4 ORDER BY f.subject, f.piece LIMIT $5",
            INT(vault), INT(kind), INT(after), INT(last), INT(limit));
    TRY(db_wait(conn));
    for (size_t i = 0; i < found.n; i++)
        vec_add(out, fallback_at(&found, i, vault, kind));
    return OK;
}

status fallbacks_find(db *conn, int64_t vault, fallback_kind kind, int64_t subject, fallbacks *out) {
    out->n = 0;
    return list_between(conn, vault, kind, subject - 1, subject, INT32_MAX, out);
}

status fallbacks_list(db *conn, int64_t vault, fallback_kind kind, int64_t after, size_t limit,
                      fallbacks *out) {
    out->n = 0;
    TRY(list_between(conn, vault, kind, after, INT64_MAX, limit, out));
    if (out->n < limit)
        return OK;
    int64_t last = out->at[out->n - 1].subject;
    while (out->n && out->at[out->n - 1].subject == last)
        out->n--;
    return list_between(conn, vault, kind, last - 1, last, INT32_MAX, out);
}

status fallbacks_read_totals(db *conn, int64_t vault, fallback_totals *out) {
    SCOPED(rows) found = {0};
    bool has_journal;
    TRY(schema_has_journal(conn, &has_journal));
    if (has_journal)
        sql(conn, &found,
            "SELECT kind, count(DISTINCT subject), max(expires) FROM fallbacks WHERE vault = $1 AND kind > 0 "
            "AND kind < $2 GROUP BY kind",
            INT(vault), INT(FALLBACK_KIND_END));
    TRY(db_wait(conn));
    erased_totals erased;
    TRY(erased_read_totals(conn, vault, &erased));
    *out = (fallback_totals){
        .erased = erased, .until = erased.last_expiry, .has_any = found.n > 0 || erased.count > 0};
    for (size_t i = 0; i < found.n; i++) {
        out->subjects[row_int(&found, i, 0)] = (uint64_t)row_int(&found, i, 1);
        out->until = GREATER(out->until, row_int(&found, i, 2));
    }
    return OK;
}

status fallbacks_any_after(db *conn, int64_t vault, uint32_t entry, bool *any) {
    SCOPED(rows) found = {0};
    sql(conn, &found, "SELECT 1 FROM fallbacks WHERE vault = $1 AND entered > $2 AND kind <> $3 LIMIT 1",
        INT(vault), INT(entry), INT(FALLBACK_REMAINS));
    TRY(db_wait(conn));
    *any = found.n > 0;
    return OK;
}

status fallbacks_any_copy_expires_by(db *conn, int64_t vault, int64_t time, bool *any) {
    SCOPED(rows) found = {0};
    sql(conn, &found,
        "SELECT 1 FROM fallbacks WHERE vault = $1 AND kind IN ($2, $3) AND expires <= $4 LIMIT 1", INT(vault),
        INT(FALLBACK_OBJECT), INT(FALLBACK_PACKAGE), INT(time));
    TRY(db_wait(conn));
    *any = found.n > 0;
    return OK;
}
