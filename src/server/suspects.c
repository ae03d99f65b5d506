#include "server/suspects.h"

#include "base/diskmap.h"
#include "crypto/sha256.h"

/* An object and a claim on a package each name the backup that uploaded them. A suspect has this number
 * instead, which no backup has. */
enum { RUN_SUSPECT = -1 };

/* Nothing is suspect unless some vault has had damage, which spares a healthy repository the search. */
static STATUS has_had_damage(db *d, bool *any) {
    SCOPED(rows) found = {0};
    sql0(d, &found, "SELECT id FROM vaults WHERE damage > 0 LIMIT 1");
    TRY(db_wait(d));
    *any = found.n > 0;
    return OK;
}

status suspects_find(db *d, piece_scope scope, piece *pieces, size_t count) {
    static const char *const statements[] = {
        [ANY_PACKAGE] = "SELECT $3 FROM owners WHERE package = $1 AND run = $2",
        [OWNED_PACKAGE] = "SELECT $3 FROM owners WHERE package = $1 AND run = $2 AND vault = $4",
        [VAULT_OBJECT] = "SELECT $3 FROM objects WHERE id = $1 AND run = $2 AND vault = $4",
    };
    bool any_stored = false, any_damage = false;
    for (size_t i = 0; i < count; i++)
        any_stored |= pieces[i].blob != 0;
    if (any_stored)
        TRY(has_had_damage(d, &any_damage));
    if (!any_damage)
        return OK;
    SCOPED(rows) found = {0};
    for (size_t i = 0; i < count; i++) {
        const db_value values[] = {INT(pieces[i].id), INT(RUN_SUSPECT), INT(i), INT(scope.vault)};
        if (pieces[i].blob)
            db_queue(d, &found, statements[scope.kind], values,
                     scope.kind == ANY_PACKAGE ? 3 : COUNT(values));
    }
    TRY(db_wait(d));
    for (size_t i = 0; i < found.n; i++)
        pieces[row_int(&found, i, 0)].suspect = true;
    return OK;
}

void suspect_clear(const request *rq, db *d, bool is_object, const piece *p) {
    const char *statement = is_object
                                ? "UPDATE objects SET run = 0 WHERE id = $1 AND vault = $2 AND run = $3"
                                : "UPDATE owners SET run = 0 WHERE package = $1 AND vault = $2 AND run = $3";
    sql(d, NULL, statement, INT(p->id), INT(rq->vault->id), INT(RUN_SUSPECT));
}

static STATUS is_object_intact(const request *rq, const piece *p, bool *intact) {
    AUTO_FREE uint8_t *bytes = xcalloc(p->size + 1, 1);
    piece_read reading = {.where = *p, .to = bytes};
    TRY(read_pieces(rq->repo, &reading, 1));
    digest hash = sha256((span){bytes, p->size});
    *intact = !reading.unreadable && checksum_of(&hash) == p->checksum;
    return OK;
}

status suspects_reexamine_objects(request *rq, piece *pieces, size_t count) {
    AUTO_FREE VEC(piece) cleared = {0};
    for (piece *p = pieces; p < pieces + count; p++) {
        bool intact = false;
        if (p->suspect)
            TRY(is_object_intact(rq, p, &intact));
        if (!intact)
            continue;
        p->suspect = false;
        vec_add(&cleared, *p);
    }
    if (cleared.n == 0)
        return OK;
    OWNED(db) d = NULL;
    TRY(request_write(rq, &d));
    vec_each (p, &cleared)
        suspect_clear(rq, d, true, p);
    return db_commit(d);
}

/* `marked` has the vault of each new suspect. Raising its count of damage makes its writers ask again what it
 * holds, and fails the backups that are under way. */
static STATUS tell_vaults(db *d, rows *marked) {
    SCOPED(bitset) told = {0};
    TRY(db_wait(d));
    for (size_t i = 0; i < marked->n; i++) {
        bool was_told;
        TRY(bitset_add(&told, 0, row_int(marked, i, 0), &was_told));
        if (!was_told)
            sql(d, NULL, "UPDATE vaults SET damage = damage + 1 WHERE id = $1", INT(row_int(marked, i, 0)));
    }
    return db_commit(d);
}

status suspects_add_from_blob(const request *rq, const old_blob *blob) {
    const char *statement =
        blob->vault ? "UPDATE objects SET run = $2 WHERE id = $1 AND run <> $2 RETURNING vault"
                    : "UPDATE owners SET run = $2 WHERE package = $1 AND run <> $2 RETURNING vault";
    SCOPED(rows) marked = {0};
    OWNED(db) d = NULL;
    TRY(catalog_write(rq->repo->index, &d));
    vec_each (p, &blob->pieces)
        if (!p->intact)
            sql(d, &marked, statement, INT(p->where.id), INT(RUN_SUSPECT));
    return tell_vaults(d, &marked);
}

/* Only a reader can tell that a piece holds the wrong bytes. The server cannot check their word, so it counts
 * for their vault alone. */
status handle_report_bad(request *rq) {
    bool objects = rd_bool(&rq->in);
    size_t count;
    const digest *ids = rd_digests(&rq->in, BATCH_MAX_ITEMS, &count);
    TRY(request_parsed(rq));
    const char *statement =
        objects
            ? "UPDATE objects SET run = $3 WHERE id = $1 AND vault = $2 AND run <> $3 RETURNING vault"
            : "UPDATE owners SET run = $3 WHERE package = $1 AND vault = $2 AND run <> $3 RETURNING vault";
    AUTO_FREE piece *found = xcalloc(count + 1, sizeof *found);
    SCOPED(rows) marked = {0};
    OWNED(db) d = NULL;
    TRY(request_write(rq, &d));
    TRY(pieces_find(d, request_scope(rq, objects), ids, count, found));
    for (const piece *p = found; p < found + count; p++)
        if (p->blob)
            sql(d, &marked, statement, INT(p->id), INT(rq->vault->id), INT(RUN_SUSPECT));
    return tell_vaults(d, &marked);
}

status handle_list_suspects(request *rq) {
    TRY(request_parsed(rq));
    SCOPED(rows) found = {0};
    OWNED(db) d = NULL;
    bool any_damage;
    TRY(catalog_read(rq->repo->index, &d));
    TRY(has_had_damage(d, &any_damage));
    if (any_damage)
        sql(d, &found,
            "SELECT DISTINCT p.hash FROM owners o JOIN pieces p ON p.id = o.package "
            "WHERE o.vault = $1 AND o.run = $2 LIMIT $3",
            INT(rq->vault->id), INT(RUN_SUSPECT), INT(BATCH_MAX_ITEMS));
    TRY(db_wait(d));
    buf_var(rq->reply, found.n);
    for (size_t i = 0; i < found.n; i++)
        buf_add(rq->reply, row_bytes(&found, i, 0));
    return OK;
}
