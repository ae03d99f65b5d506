#include "catalog/objects.h"

#include "catalog/fallbacks.h"
#include "catalog/migration.h"
#include "catalog/sql.h"

void refs_append(buf *refs, int64_t *previous, int64_t serial) {
    buf_svar(refs, serial - *previous);
    *previous = serial;
}

bool refs_next(reader *refs, int64_t *serial) {
    if (refs->n == 0)
        return false;
    /* The sum is unsigned, so that a damaged row cannot make it overflow. */
    *serial = (int64_t)((uint64_t)*serial + (uint64_t)rd_svar(refs));
    return !refs->bad && *serial > 0;
}

/* Every statement that object_at reads starts with these columns. */
#define OBJECT_COLUMNS "o.id, o.vault, o.kind, o.member, o.refs"

static object_row object_at(const rows *found, size_t i) {
    return (object_row){
        .id = row_int(found, i, 0),
        .vault = row_int(found, i, 1),
        .kind = (object_kind)row_int(found, i, 2),
        .member = row_int(found, i, 3),
        .refs = row_bytes(found, i, 4),
    };
}

/* For statements in which the blob, the offset and the size come next. */
static piece place_at(const rows *found, size_t i) {
    return (piece){
        .id = row_int(found, i, 0),
        .blob = row_int(found, i, 5),
        .offset = (uint32_t)row_int(found, i, 6),
        .size = (uint32_t)row_int(found, i, 7),
    };
}

void objects_insert(db *conn, const object_row *row, int64_t run) {
    sql(conn, NULL,
        "INSERT INTO objects (id, vault, kind, member, run, refs) VALUES ($1, $2, $3, $4, $5, $6)",
        INT(row->id), INT(row->vault), INT(row->kind), INT(row->member), INT(run), BYTES(row->refs));
}

void objects_delete(db *conn, int64_t id) {
    sql(conn, NULL, "DELETE FROM objects WHERE id = $1", INT(id));
}

status objects_list_after(db *conn, int64_t after, size_t limit, object_rows *out) {
    SCOPED(rows) found = {0};
    sql(conn, &found, "SELECT " OBJECT_COLUMNS " FROM objects o WHERE id > $1 ORDER BY id LIMIT $2",
        INT(after), INT(limit));
    TRY(db_wait(conn));
    out->n = 0;
    for (size_t i = 0; i < found.n; i++)
        vec_add(out, object_at(&found, i));
    rows_give_bytes(&found, &out->bytes);
    return OK;
}

static void rows_to_placed_objects(rows *found, placed_objects *out) {
    out->n = 0;
    for (size_t i = 0; i < found->n; i++)
        *vec_push(out) = (placed_object){
            .row = object_at(found, i),
            .where = place_at(found, i),
            .hash = row_hash(found, i, 8),
        };
    rows_give_bytes(found, &out->bytes);
}

status objects_read_placed(db *conn, int64_t vault, int64_t id, placed_objects *out) {
    SCOPED(rows) found = {0};
    sql(conn, &found,
        "SELECT " OBJECT_COLUMNS ", p.blob, p.pos, p.len, p.hash FROM pieces p "
        "JOIN objects o ON o.id = p.id WHERE p.id = $1 AND p.vault = $2",
        INT(id), INT(vault));
    TRY(db_wait(conn));
    rows_to_placed_objects(&found, out);
    return OK;
}

status objects_get_placed(catalog *c, int64_t vault, int64_t id, placed_objects *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(c, &conn));
    return objects_read_placed(conn, vault, id, out);
}

status objects_list_placed(catalog *c, id_page page, placed_objects *out) {
    SCOPED(rows) found = {0};
    TRY(query(c, &found,
              "SELECT " OBJECT_COLUMNS ", b.id, p.pos, p.len, p.hash FROM objects o "
              "LEFT JOIN pieces p ON p.id = o.id LEFT JOIN blobs b ON b.id = p.blob "
              "WHERE o.id > $1 AND o.id <= $2 ORDER BY o.id LIMIT $3",
              INT(page.after), INT(page.newest), INT(page.limit)));
    rows_to_placed_objects(&found, out);
    return OK;
}

status objects_list_prunable(db *conn, int64_t below, size_t limit, prunable_objects *out) {
    SCOPED(rows) found = {0};
    sql(conn, &found,
        "SELECT " OBJECT_COLUMNS ", p.blob, p.pos, p.len, r.id, r.touched FROM objects o "
        "LEFT JOIN runs r ON r.id = o.run LEFT JOIN pieces p ON p.id = o.id "
        "WHERE o.id < $1 ORDER BY o.id DESC LIMIT $2",
        INT(below), INT(limit));
    TRY(db_wait(conn));
    out->n = 0;
    for (size_t i = 0; i < found.n; i++)
        *vec_push(out) = (prunable_object){
            .row = object_at(&found, i),
            .where = place_at(&found, i),
            .run = {.is_open = row_int(&found, i, 8) != 0, .active_at = row_int(&found, i, 9)},
        };
    rows_give_bytes(&found, &out->bytes);
    return OK;
}

int64_t substitution_replaces(const object_row *row) {
    reader refs = reader_of(row->refs);
    int64_t package = 0;
    return refs_next(&refs, &package) ? package : 0;
}

_Static_assert(OBJECT_SUBSTITUTION == 6 && FALLBACK_SUBSTITUTION == 5,
               "an index and the statements have these numbers");
#define SUBSTITUTIONS_OF_VAULT                                                                               \
    "SELECT " OBJECT_COLUMNS ", p.blob, p.pos, p.len, p.hash FROM objects o CROSS JOIN pieces p "            \
    "WHERE o.vault = $1 AND o.kind = 6 AND p.id = o.id "                                                     \
    "AND NOT EXISTS (SELECT 1 FROM fallbacks f WHERE f.vault = $1 AND f.kind = 5 AND f.subject = o.id) "

/* A catalog of release 1.0 has no substitutions, and lacks the table of fallbacks. */
status substitutions_find(db *conn, int64_t vault, const serials *packages, placed_objects *out) {
    SCOPED(rows) found = {0};
    bool has_journal;
    TRY(schema_has_journal(conn, &has_journal));
    if (!has_journal) {
        rows_to_placed_objects(&found, out);
        return OK;
    }
    vec_each (package, packages) {
        /* No encoded number is the start of another, so these are the references that start with this one. */
        SCOPED(buf) from = {0};
        SCOPED(buf) to = {0};
        refs_append(&from, &(int64_t){0}, *package);
        buf_set(&to, buf_span(&from));
        to.p[to.n - 1]++;
        sql(conn, &found, SUBSTITUTIONS_OF_VAULT "AND o.refs >= $2 AND o.refs < $3", INT(vault),
            BYTES(buf_span(&from)), BYTES(buf_span(&to)));
    }
    TRY(db_wait(conn));
    rows_to_placed_objects(&found, out);
    return OK;
}

status substitutions_list(db *conn, int64_t vault, const digest *after, size_t limit, placed_objects *out) {
    SCOPED(rows) found = {0};
    bool has_journal;
    TRY(schema_has_journal(conn, &has_journal));
    if (has_journal)
        sql(conn, &found, SUBSTITUTIONS_OF_VAULT "AND p.hash > $2 ORDER BY p.hash LIMIT $3", INT(vault),
            HASH(*after), INT(limit));
    TRY(db_wait(conn));
    rows_to_placed_objects(&found, out);
    return OK;
}

status substitutions_get_replaced(catalog *c, const serials *packages, digests *out) {
    OWNED(db) conn = NULL;
    SCOPED(rows) found = {0};
    TRY(catalog_read(c, &conn));
    out->n = 0;
    for (size_t i = 0; i < packages->n; i++) {
        sql(conn, &found, "SELECT $2, hash FROM pieces WHERE id = $1", INT(packages->at[i]), INT(i));
        vec_push(out);
    }
    TRY(db_wait(conn));
    for (size_t i = 0; i < found.n; i++)
        out->at[row_int(&found, i, 0)] = row_hash(&found, i, 1);
    return OK;
}

status substitutions_are_among(db *conn, const serials *objects, bool *any) {
    SCOPED(rows) found = {0};
    vec_each (id, objects)
        sql(conn, &found, "SELECT 1 FROM objects WHERE id = $1 AND kind = 6", INT(*id));
    TRY(db_wait(conn));
    *any = found.n > 0;
    return OK;
}
