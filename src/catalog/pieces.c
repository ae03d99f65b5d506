#include "catalog/pieces.h"

#include "catalog/runs.h"
#include "catalog/sql.h"
#include "catalog/vaults.h"
#include "catalog/wrapped.h"

#include <stdio.h>

/* Every statement that piece_at reads starts with these columns. */
#define PIECE_COLUMNS "p.id, p.blob, p.pos, p.len, p.checksum"
enum { PIECE_COLUMN_COUNT = 5 };

static piece piece_at(const rows *found, size_t i) {
    return (piece){
        .id = row_int(found, i, 0),
        .blob = row_int(found, i, 1),
        .offset = (uint32_t)row_int(found, i, 2),
        .size = (uint32_t)row_int(found, i, 3),
        .checksum = row_int(found, i, 4),
    };
}

/* Only 47 bits of a hash are indexed. That keeps the one index with random inserts small, and numbers compare
 * faster than bytes. */
int64_t pieces_index_key(const digest *hash) {
    enum { INDEXED_BITS = 47 };
    return (int64_t)(digest_prefix(hash) >> (64 - INDEXED_BITS));
}

static db_value prefix_of(const digest *hash) {
    return INT(pieces_index_key(hash));
}

void pieces_insert(db *conn, const piece *p, const digest *hash, int64_t holder) {
    sql(conn, NULL,
        "INSERT INTO pieces (id, hash, vault, blob, pos, len, checksum, prefix) "
        "VALUES ($1, $2, $3, $4, $5, $6, $7, $8)",
        INT(p->id), HASH(*hash), INT(holder), INT(p->blob), INT(p->offset), INT(p->size), INT(p->checksum),
        prefix_of(hash));
}

void pieces_move(db *conn, const piece *from, const piece *to) {
    if (from->blob)
        blobs_vacate(conn, from->blob, from->size);
    sql(conn, NULL, "UPDATE pieces SET blob = $2, pos = $3, len = $4, checksum = $5 WHERE id = $1",
        INT(from->id), INT(to->blob), INT(to->offset), INT(to->size), INT(to->checksum));
}

void pieces_delete(db *conn, const piece *p) {
    if (p->blob)
        blobs_vacate(conn, p->blob, p->size);
    sql(conn, NULL, "DELETE FROM pieces WHERE id = $1", INT(p->id));
}

void pieces_mark_lost(db *conn, const piece *p, int64_t vault) {
    const piece nowhere = {.size = p->size};
    pieces_move(conn, p, &nowhere);
    if (vault)
        vaults_note_damage(conn, vault);
    else
        vaults_note_damaged_package(conn, p->id);
}

/* The rows of a search have more columns: which of the wanted pieces each answers, the run of a claim that
 * was asked about, and the vault's wrapped copy. */
enum { WANTED = PIECE_COLUMN_COUNT, CLAIM_RUN, COPY_ID, COPY_BLOB, COPY_OFFSET, COPY_CHECKSUM, COPY_EPOCH };
#define COPY_COLUMNS "w.id, w.blob, w.pos, w.checksum, (SELECT epoch FROM blobs WHERE id = w.blob)"
#define NO_COPY_COLUMNS "0, 0, 0, 0, 0"
#define JOIN_COPY_HELD_BY                                                                                    \
    "LEFT JOIN pieces w ON w.prefix = p.prefix AND w.hash = p.hash AND w.vault < 0 AND w.vault = "

static piece search_result_at(const rows *found, size_t i) {
    piece answer = piece_at(found, i);
    if (row_int(found, i, CLAIM_RUN) == RUN_RETIRED)
        return (piece){.id = answer.id, .size = answer.size, .retired = true};
    answer.wrapped_copy = row_int(found, i, COPY_ID);
    if (answer.wrapped_copy) {
        answer.blob = row_int(found, i, COPY_BLOB);
        answer.offset = (uint32_t)row_int(found, i, COPY_OFFSET);
        answer.checksum = row_int(found, i, COPY_CHECKSUM);
        answer.wrap_epoch = (uint32_t)row_int(found, i, COPY_EPOCH);
    }
    return answer;
}

static void take_search_results(const rows *found, piece *out) {
    for (size_t i = 0; i < found->n; i++)
        out[row_int(found, i, WANTED)] = search_result_at(found, i);
}

static void queue_search(db *conn, piece_scope scope, const digest *hash, size_t index, rows *found) {
    db_value copy_holder = INT(wrapped_holder(scope.vault));
    switch (scope.kind) {
    case ANY_PACKAGE:
        sql(conn, found,
            "SELECT " PIECE_COLUMNS ", $3, 0, " COPY_COLUMNS " FROM pieces p " JOIN_COPY_HELD_BY "$4 "
            "WHERE p.prefix = $1 AND p.hash = $2 AND p.vault = 0",
            prefix_of(hash), HASH(*hash), INT(index), copy_holder);
        break;
    case CLAIMED_PACKAGE:
        /* A retired claim is the vault's only one, so any row will do. */
        sql(conn, found,
            "SELECT " PIECE_COLUMNS ", $3, o.run, " COPY_COLUMNS
            " FROM pieces p CROSS JOIN owners o " JOIN_COPY_HELD_BY "$6 "
            "WHERE p.prefix = $1 AND p.hash = $2 AND p.vault = 0 "
            "AND o.package = p.id AND o.vault = $4 AND ($5 < 0 OR o.member = $5) LIMIT 1",
            prefix_of(hash), HASH(*hash), INT(index), INT(scope.vault), INT(scope.member), copy_holder);
        break;
    case VAULT_OBJECT:
        sql(conn, found,
            "SELECT " PIECE_COLUMNS ", $3, 0, " NO_COPY_COLUMNS " FROM pieces p "
            "WHERE prefix = $1 AND hash = $2 AND vault = $4 AND ($5 < 0 OR "
            "EXISTS (SELECT 1 FROM objects o WHERE o.id = p.id AND o.member = $5))",
            prefix_of(hash), HASH(*hash), INT(index), INT(scope.vault), INT(scope.member));
        break;
    }
}

status pieces_find(db *conn, piece_scope scope, const digest *hashes, size_t count, piece *out) {
    SCOPED(rows) found = {0};
    for (size_t i = 0; i < count; i++) {
        queue_search(conn, scope, &hashes[i], i, &found);
        out[i] = (piece){0};
    }
    TRY(db_wait(conn));
    take_search_results(&found, out);
    return OK;
}

static void queue_search_by_serial(db *conn, piece_scope scope, int64_t id, size_t index, rows *found) {
    db_value copy_holder = INT(wrapped_holder(scope.vault));
    switch (scope.kind) {
    case ANY_PACKAGE:
        sql(conn, found,
            "SELECT " PIECE_COLUMNS ", $2, 0, " COPY_COLUMNS " FROM pieces p " JOIN_COPY_HELD_BY "$3 "
            "WHERE p.id = $1 AND p.vault = 0",
            INT(id), INT(index), copy_holder);
        break;
    case CLAIMED_PACKAGE:
        sql(conn, found,
            "SELECT " PIECE_COLUMNS ", $2, o.run, " COPY_COLUMNS
            " FROM pieces p CROSS JOIN owners o " JOIN_COPY_HELD_BY "$4 "
            "WHERE p.id = $1 AND o.package = $1 AND o.vault = $3 LIMIT 1",
            INT(id), INT(index), INT(scope.vault), copy_holder);
        break;
    case VAULT_OBJECT:
        sql(conn, found,
            "SELECT " PIECE_COLUMNS ", $2, 0, " NO_COPY_COLUMNS " FROM pieces p WHERE id = $1 AND vault = $3",
            INT(id), INT(index), INT(scope.vault));
        break;
    }
}

status pieces_find_by_serial(db *conn, piece_scope scope, const int64_t *ids, size_t count, piece *out) {
    SCOPED(rows) found = {0};
    for (size_t i = 0; i < count; i++) {
        queue_search_by_serial(conn, scope, ids[i], i, &found);
        out[i] = (piece){0};
    }
    TRY(db_wait(conn));
    take_search_results(&found, out);
    return OK;
}

status pieces_get(db *conn, int64_t id, piece *out) {
    SCOPED(rows) found = {0};
    sql(conn, &found, "SELECT " PIECE_COLUMNS " FROM pieces p WHERE id = $1", INT(id));
    TRY(db_wait(conn));
    *out = piece_at(&found, 0);
    return OK;
}

status pieces_get_hashes(catalog *c, const serials *ids, digests *out) {
    OWNED(db) conn = NULL;
    SCOPED(rows) found = {0};
    TRY(catalog_read(c, &conn));
    vec_each (id, ids)
        sql(conn, &found, "SELECT hash FROM pieces WHERE id = $1", INT(*id));
    TRY(db_wait(conn));
    rows_to_digests(&found, out);
    return OK;
}

status pieces_locate(catalog *c, int64_t id, piece *out, blob_name *name) {
    SCOPED(rows) found = {0};
    TRY(query(c, &found,
              "SELECT " PIECE_COLUMNS ", b.name FROM pieces p JOIN blobs b ON b.id = p.blob WHERE p.id = $1",
              INT(id)));
    *out = piece_at(&found, 0);
    snprintf(name->s, sizeof name->s, "%s", row_text(&found, 0, PIECE_COLUMN_COUNT));
    return OK;
}

static const char pieces_in_blob[] =
    "SELECT " PIECE_COLUMNS ", p.hash, p.vault FROM pieces p WHERE blob = $1 ORDER BY pos";

static void rows_to_pieces(const rows *found, piece_rows *out) {
    out->n = 0;
    for (size_t i = 0; i < found->n; i++) {
        int64_t holder = row_int(found, i, PIECE_COLUMN_COUNT + 1);
        *vec_push(out) =
            (piece_row){.where = piece_at(found, i),
                        .hash = row_hash(found, i, PIECE_COLUMN_COUNT),
                        .is_fallback = holder >= FALLBACK_HOLDERS || holder <= -FALLBACK_HOLDERS};
    }
}

status pieces_list_in_blob(catalog *c, int64_t blob, piece_rows *out) {
    SCOPED(rows) found = {0};
    TRY(query(c, &found, pieces_in_blob, INT(blob)));
    rows_to_pieces(&found, out);
    return OK;
}

/* The blob's row is read last. If it is still there, the pieces were read before anything emptied it. */
status pieces_list_with_blob(catalog *c, int64_t blob, blob_row *row, piece_rows *out) {
    OWNED(db) conn = NULL;
    SCOPED(rows) found = {0};
    TRY(catalog_read(c, &conn));
    sql(conn, &found, pieces_in_blob, INT(blob));
    TRY(blobs_read(conn, blob, row));
    rows_to_pieces(&found, out);
    if (!row->id)
        out->n = 0;
    return OK;
}

status pieces_list_ids_in_blob(db *conn, int64_t blob, serials *out) {
    SCOPED(rows) found = {0};
    sql(conn, &found, "SELECT id FROM pieces WHERE blob = $1", INT(blob));
    TRY(db_wait(conn));
    rows_to_serials(&found, out);
    return OK;
}

status pieces_are_older(db *conn, const piece *pieces, size_t count, uint32_t epoch, bool *older) {
    SCOPED(rows) indexes = {0};
    for (size_t i = 0; i < count; i++) {
        sql(conn, &indexes, "SELECT $3 FROM blobs WHERE id = $1 AND epoch < $2", INT(pieces[i].blob),
            INT(epoch), INT(i));
        older[i] = false;
    }
    TRY(db_wait(conn));
    for (size_t i = 0; i < indexes.n; i++)
        older[row_int(&indexes, i, 0)] = true;
    return OK;
}

status pieces_count(catalog *c, uint64_t *count) {
    SCOPED(rows) found = {0};
    TRY(query0(c, &found, "SELECT count(*) FROM pieces"));
    *count = (uint64_t)row_int(&found, 0, 0);
    return OK;
}

status pieces_any_lost(catalog *c, int64_t holder, bool *any) {
    SCOPED(rows) found = {0};
    TRY(query(
        c, &found,
        "SELECT 1 FROM pieces p WHERE blob = 0 AND vault = $1 AND (vault <> 0 OR "
        "EXISTS (SELECT 1 FROM owners o WHERE o.package = p.id AND o.run <> $2 AND " CLAIM_IS_NOT_WRAPPED
        ")) LIMIT 1",
        INT(holder), INT(RUN_RETIRED)));
    *any = found.n > 0;
    return OK;
}

status pieces_get_outlines(catalog *c, const int64_t *ids, size_t count, piece_outlines *out) {
    OWNED(db) conn = NULL;
    SCOPED(rows) found = {0};
    TRY(catalog_read(c, &conn));
    for (size_t i = 0; i < count; i++)
        sql(conn, &found,
            "SELECT p.vault, p.len, o.refs FROM pieces p LEFT JOIN objects o ON o.id = p.id WHERE p.id = $1",
            INT(ids[i]));
    TRY(db_wait(conn));
    out->n = 0;
    for (size_t i = 0; i < found.n; i++)
        *vec_push(out) = (piece_outline){
            .is_object = row_int(&found, i, 0) != 0,
            .size = (uint32_t)row_int(&found, i, 1),
            .refs = row_bytes(&found, i, 2),
        };
    rows_give_bytes(&found, &out->bytes);
    return OK;
}
