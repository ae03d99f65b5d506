#include "catalog/claims.h"

#include "catalog/runs.h"
#include "catalog/sql.h"
#include "catalog/wrapped.h"

void claims_put(db *conn, claim key, int64_t run) {
    sql(conn, NULL,
        "INSERT INTO owners (package, vault, member, run) VALUES ($1, $2, $3, $4) "
        "ON CONFLICT (package, vault, member) DO UPDATE SET run = $4",
        INT(key.package), INT(key.vault), INT(key.member), INT(run));
}

status claims_find(db *conn, int64_t vault, int64_t member, const piece *packages, size_t count,
                   bool *claimed) {
    SCOPED(rows) indexes = {0};
    for (size_t i = 0; i < count; i++) {
        if (packages[i].id)
            sql(conn, &indexes, "SELECT $4 FROM owners WHERE package = $1 AND vault = $2 AND member = $3",
                INT(packages[i].id), INT(vault), INT(member), INT(i));
        claimed[i] = false;
    }
    TRY(db_wait(conn));
    for (size_t i = 0; i < indexes.n; i++)
        claimed[row_int(&indexes, i, 0)] = true;
    return OK;
}

void claims_delete(db *conn, claim key) {
    sql(conn, NULL, "DELETE FROM owners WHERE package = $1 AND vault = $2 AND member = $3", INT(key.package),
        INT(key.vault), INT(key.member));
}

status claims_count(db *conn, int64_t vault, int64_t package, int64_t *count) {
    SCOPED(rows) found = {0};
    sql(conn, &found, "SELECT count(*) FROM owners WHERE package = $1 AND vault = $2", INT(package),
        INT(vault));
    TRY(db_wait(conn));
    *count = row_int(&found, 0, 0);
    return OK;
}

void claims_retire(db *conn, int64_t vault, int64_t package) {
    sql(conn, NULL, "DELETE FROM owners WHERE package = $1 AND vault = $2", INT(package), INT(vault));
    claims_put(conn, (claim){.package = package, .vault = vault, .member = NO_MEMBER}, RUN_RETIRED);
}

void claims_end_retirement(db *conn, int64_t vault, int64_t package) {
    sql(conn, NULL, "UPDATE owners SET run = $4 WHERE package = $1 AND vault = $2 AND run = $3", INT(package),
        INT(vault), INT(RUN_RETIRED), INT(NO_RUN));
}

status claims_find_retired(db *conn, int64_t vault, piece *packages, size_t count) {
    SCOPED(rows) indexes = {0};
    for (size_t i = 0; i < count; i++)
        if (packages[i].id)
            sql(conn, &indexes, "SELECT $4 FROM owners WHERE package = $1 AND vault = $2 AND run = $3",
                INT(packages[i].id), INT(vault), INT(RUN_RETIRED), INT(i));
    TRY(db_wait(conn));
    for (size_t i = 0; i < indexes.n; i++)
        packages[row_int(&indexes, i, 0)].retired = true;
    return OK;
}

status claims_list_for_check(catalog *c, int64_t after, size_t limit, checked_claims *out) {
    SCOPED(rows) found = {0};
    TRY(query(c, &found,
              "SELECT o.package, o.vault, b.id, CASE WHEN b.id IS NULL OR o.run = $3 THEN p.hash END, "
              "o.run, " CLAIM_WRAPPED_COPY " FROM owners o "
              "LEFT JOIN pieces p ON p.id = o.package LEFT JOIN blobs b ON b.id = p.blob "
              "WHERE o.package > $1 AND o.package <= (SELECT max(package) FROM "
              "(SELECT package FROM owners WHERE package > $1 ORDER BY package LIMIT $2) page) "
              "ORDER BY o.package",
              INT(after), INT(limit), INT(RUN_RETIRED)));
    out->n = 0;
    for (size_t i = 0; i < found.n; i++)
        *vec_push(out) = (checked_claim){
            .package = row_int(&found, i, 0),
            .vault = row_int(&found, i, 1),
            .is_wrapped = row_int(&found, i, 5) != 0,
            .is_lost = row_int(&found, i, 2) == 0 && row_int(&found, i, 5) == 0,
            .is_retired = row_int(&found, i, 4) == RUN_RETIRED,
            .hash = row_hash(&found, i, 3),
        };
    return OK;
}

status claims_list_prunable(db *conn, int64_t below, size_t limit, prunable_claims *out) {
    SCOPED(rows) found = {0};
    sql(conn, &found,
        "SELECT o.package, o.vault, o.member, p.blob, p.len, r.id, o.run, r.touched, " CLAIM_WRAPPED_COPY
        " FROM owners o "
        "LEFT JOIN runs r ON r.id = o.run LEFT JOIN pieces p ON p.id = o.package "
        "WHERE o.package < $1 AND o.package >= (SELECT min(package) FROM "
        "(SELECT package FROM owners WHERE package < $1 ORDER BY package DESC LIMIT $2) page) "
        "ORDER BY o.package DESC, o.vault DESC, o.member DESC",
        INT(below), INT(limit));
    TRY(db_wait(conn));
    out->n = 0;
    for (size_t i = 0; i < found.n; i++) {
        int64_t package = row_int(&found, i, 0);
        *vec_push(out) = (prunable_claim){
            .key = {.package = package, .vault = row_int(&found, i, 1), .member = row_int(&found, i, 2)},
            .package = {.id = package,
                        .blob = row_int(&found, i, 3),
                        .size = (uint32_t)row_int(&found, i, 4)},
            .wrapped_copy = row_int(&found, i, 8),
            .run = {.is_open = row_int(&found, i, 5) != 0, .active_at = row_int(&found, i, 7)},
            .is_retired = row_int(&found, i, 6) == RUN_RETIRED,
        };
    }
    return OK;
}
