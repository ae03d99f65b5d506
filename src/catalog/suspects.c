#include "catalog/suspects.h"

#include "catalog/bitset.h"
#include "catalog/runs.h"
#include "catalog/sql.h"
#include "catalog/vaults.h"
#include "catalog/wrapped.h"

static STATUS note_damage_once_each(db *conn, const rows *vaults) {
    SCOPED(bitset) noted = {0};
    for (size_t i = 0; i < vaults->n; i++) {
        int64_t vault = row_int(vaults, i, 0);
        bool was_noted;
        TRY(bitset_add(&noted, 0, vault, &was_noted));
        if (!was_noted)
            vaults_note_damage(conn, vault);
    }
    return OK;
}

status suspects_mark(db *conn, piece_kind kind, int64_t vault, const serials *ids) {
    static const char *const statements[] = {
        [PIECE_PACKAGE] = "UPDATE owners AS o SET run = $3 WHERE package = $1 "
                          "AND (vault = $2 OR ($2 = 0 AND " CLAIM_IS_NOT_WRAPPED ")) "
                          "AND run > $3 RETURNING vault",
        [PIECE_OBJECT] = "UPDATE objects SET run = $3 WHERE id = $1 AND ($2 = 0 OR vault = $2) "
                         "AND run <> $3 RETURNING vault",
    };
    SCOPED(rows) vaults = {0};
    vec_each (id, ids)
        sql(conn, &vaults, statements[kind], INT(*id), INT(vault), INT(RUN_SUSPECT));
    TRY(db_wait(conn));
    return note_damage_once_each(conn, &vaults);
}

void suspects_clear(db *conn, piece_kind kind, int64_t vault, int64_t id) {
    static const char *const statements[] = {
        [PIECE_PACKAGE] = "UPDATE owners SET run = $4 WHERE package = $1 AND vault = $2 AND run = $3",
        [PIECE_OBJECT] = "UPDATE objects SET run = $4 WHERE id = $1 AND vault = $2 AND run = $3",
    };
    sql(conn, NULL, statements[kind], INT(id), INT(vault), INT(RUN_SUSPECT), INT(NO_RUN));
}

/* `index` comes back as a row if the piece is suspect. */
static void queue_search(db *conn, piece_scope scope, int64_t id, size_t index, rows *indexes) {
    switch (scope.kind) {
    case ANY_PACKAGE:
        sql(conn, indexes,
            "SELECT $3 FROM owners o WHERE package = $1 AND run = $2 AND " CLAIM_IS_NOT_WRAPPED, INT(id),
            INT(RUN_SUSPECT), INT(index));
        break;
    case CLAIMED_PACKAGE:
        sql(conn, indexes, "SELECT $3 FROM owners WHERE package = $1 AND run = $2 AND vault = $4", INT(id),
            INT(RUN_SUSPECT), INT(index), INT(scope.vault));
        break;
    case VAULT_OBJECT:
        sql(conn, indexes, "SELECT $3 FROM objects WHERE id = $1 AND run = $2 AND vault = $4", INT(id),
            INT(RUN_SUSPECT), INT(index), INT(scope.vault));
        break;
    }
}

static bool is_any_stored(const piece *pieces, size_t count) {
    for (size_t i = 0; i < count; i++)
        if (pieces[i].blob)
            return true;
    return false;
}

status suspects_find(db *conn, piece_scope scope, piece *pieces, size_t count) {
    if (!is_any_stored(pieces, count))
        return OK;
    /* Nothing is suspect unless some vault has had damage, which spares a healthy repository the search. */
    bool any_damage;
    TRY(vaults_have_had_damage(conn, &any_damage));
    if (!any_damage)
        return OK;

    SCOPED(rows) indexes = {0};
    const piece_scope own_claims = {.kind = CLAIMED_PACKAGE, .vault = scope.vault};
    for (size_t i = 0; i < count; i++)
        if (pieces[i].blob)
            queue_search(conn, pieces[i].wrapped_copy ? own_claims : scope, pieces[i].id, i, &indexes);
    TRY(db_wait(conn));
    for (size_t i = 0; i < indexes.n; i++)
        pieces[row_int(&indexes, i, 0)].suspect = true;
    return OK;
}

status suspects_list(catalog *c, piece_kind kind, int64_t vault, size_t limit, digests *out) {
    static const char *const statements[] = {
        [PIECE_PACKAGE] = "SELECT DISTINCT p.hash FROM owners o JOIN pieces p ON p.id = o.package "
                          "WHERE o.vault = $1 AND o.run = $2 LIMIT $3",
        [PIECE_OBJECT] = "SELECT p.hash FROM objects o JOIN pieces p ON p.id = o.id WHERE o.vault = $1 AND "
                         "o.run = $2 LIMIT $3",
    };
    OWNED(db) conn = NULL;
    SCOPED(rows) found = {0};
    bool any_damage;
    TRY(catalog_read(c, &conn));
    TRY(vaults_have_had_damage(conn, &any_damage));
    if (any_damage)
        sql(conn, &found, statements[kind], INT(vault), INT(RUN_SUSPECT), INT(limit));
    TRY(db_wait(conn));
    rows_to_digests(&found, out);
    return OK;
}
