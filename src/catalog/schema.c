#include "catalog/schema.h"

#include "format/container.h"

/* K is a key column, B is bytes, and C clusters a table on its primary key. docs/deployment.md says
 * what the tables mean. */
static const struct {
    const char *name, *definition;
} tables[] = {
    {"meta", "(version bigint UNIQUE, repository B, serial bigint, fence bigint, roster bigint)"},
    {"vaults", "(id K, hash B UNIQUE, name B, epoch bigint, generation bigint, damage bigint, used bigint, "
               "rekeying bigint)"},
    {"blobs", "(id K, name B UNIQUE, vault bigint, epoch bigint, size bigint, live bigint)"},
    {"pieces",
     "(id K, hash B, vault bigint, blob bigint, pos bigint, len bigint, checksum bigint, prefix bigint)"},
    {"objects", "(id K, vault bigint, kind bigint, member bigint, run bigint, refs B)"},
    {"owners", "(package bigint, vault bigint, member bigint, run bigint, "
               "PRIMARY KEY (package, vault, member)) C"},
    {"snapshots", "(id K, hash B UNIQUE, vault bigint, root bigint, signer bigint, bytes B)"},
    {"signers", "(id K, records bigint, bytes bigint)"},
    {"runs", "(id K, token B, vault bigint, member bigint, touched bigint, UNIQUE (token, vault, member))"},
    {"trash", "(name B PRIMARY KEY) C"},
};

/* Six bytes of a hash keep the one index with random inserts small, and numbers compare faster than bytes. */
static db_value prefix_of(const digest *hash) {
    return INT(digest_prefix(hash) >> 17);
}

static const char indexes[] = "CREATE INDEX pieces_by_hash ON pieces (prefix);"
                              "CREATE INDEX pieces_by_blob ON pieces (blob);"
                              "CREATE INDEX packs_by_vault ON blobs (vault, id);"
                              "CREATE INDEX snapshots_by_signer ON snapshots (signer);"
                              "CREATE INDEX snapshots_by_vault ON snapshots (vault, id);";

void schema_drop(buf *out) {
    for (size_t i = 0; i < COUNT(tables); i++)
        buf_printf(out, "DROP TABLE IF EXISTS %s;", tables[i].name);
}

void schema_write(const char *key, const char *bytes, const char *clustered, buf *out) {
    for (size_t i = 0; i < COUNT(tables); i++) {
        buf_printf(out, "CREATE TABLE %s ", tables[i].name);
        for (const char *c = tables[i].definition; *c; c++) {
            bool alone = c > tables[i].definition && c[-1] == ' ' && strchr(" ,)", c[1]);
            const char *type = *c == 'K' ? key : *c == 'B' ? bytes : *c == 'C' ? clustered : NULL;
            buf_add(out, alone && type ? span_text(type) : (span){(const uint8_t *)c, 1});
        }
        buf_u8(out, ';');
    }
    buf_add(out, span_text(indexes));
}

void schema_finish(db *d, const digest *repository, uint32_t team_roster, int64_t serial) {
    sql(d, NULL, "INSERT INTO meta VALUES ($1, $2, $3, $3, $4)", INT(CATALOG_VERSION), HASH(*repository),
        INT(serial), INT(team_roster));
}

status schema_check(catalog *c, const digest *repository) {
    SCOPED(rows) meta = {0};
    TRY(catalog_query(c, &meta, "SELECT version, repository FROM meta", NULL, 0));
    if (meta.n == 0)
        return failure(ERR_DAMAGED, "the catalog was never finished. Rebuild it with: reed recover");
    TRY(check_version((uint64_t)row_int(&meta, 0, 0), CATALOG_VERSION, "the catalog"));
    if (!span_equal(row_bytes(&meta, 0, 1), SPAN_OF(*repository)))
        return failure(ERR_FAILED, "the catalog belongs to another repository");
    return OK;
}

#define FIND "SELECT $3, id, blob, pos, len, checksum FROM pieces p WHERE prefix = $1 AND hash = $2 "

status pieces_find(db *d, piece_scope scope, const digest *ids, size_t count, piece *out) {
    static const char *const statements[] = {
        [ANY_PACKAGE] = FIND "AND vault = 0",
        [OWNED_PACKAGE] = FIND "AND vault = 0 AND EXISTS (SELECT 1 FROM owners o WHERE o.package = p.id AND "
                               "o.vault = $4 AND ($5 < 0 OR o.member = $5))",
        [VAULT_OBJECT] = FIND "AND vault = $4 AND ($5 < 0 OR "
                              "EXISTS (SELECT 1 FROM objects o WHERE o.id = p.id AND o.member = $5))",
    };
    SCOPED(rows) found = {0};
    for (size_t i = 0; i < count; i++) {
        const db_value values[] = {prefix_of(&ids[i]), HASH(ids[i]), INT(i), INT(scope.vault),
                                   INT(scope.member)};
        db_queue(d, &found, statements[scope.kind], values, scope.kind == ANY_PACKAGE ? 3 : COUNT(values));
        out[i] = (piece){0};
    }
    TRY(db_wait(d));
    for (size_t i = 0; i < found.n; i++)
        out[row_int(&found, i, 0)] =
            (piece){row_int(&found, i, 1), row_int(&found, i, 2), (uint32_t)row_int(&found, i, 3),
                    (uint32_t)row_int(&found, i, 4), row_int(&found, i, 5)};
    return OK;
}

void piece_insert(db *d, const piece *p, const digest *hash, int64_t vault) {
    sql(d, NULL, "INSERT INTO pieces VALUES ($1, $2, $3, $4, $5, $6, $7, $8)", INT(p->id), HASH(*hash),
        INT(vault), INT(p->blob), INT(p->offset), INT(p->size), INT(p->checksum), prefix_of(hash));
}

static void vacate(db *d, int64_t blob, int64_t size) {
    if (blob)
        sql(d, NULL, "UPDATE blobs SET live = live - $2 WHERE id = $1", INT(blob), INT(size + CONTAINER_ROW));
}

void piece_move(db *d, const piece *from, const piece *to) {
    vacate(d, from->blob, from->size);
    sql(d, NULL, "UPDATE pieces SET blob = $2, pos = $3, len = $4, checksum = $5 WHERE id = $1",
        INT(from->id), INT(to->blob), INT(to->offset), INT(to->size), INT(to->checksum));
}

void piece_delete(db *d, int64_t id, int64_t blob, int64_t size) {
    vacate(d, blob, size);
    sql(d, NULL, "DELETE FROM pieces WHERE id = $1", INT(id));
}

status counters_read(db *d, counters *out) {
    SCOPED(rows) meta = {0};
    sql0(d, &meta, "SELECT serial, fence FROM meta");
    TRY(db_wait(d));
    *out = (counters){row_int(&meta, 0, 0), row_int(&meta, 0, 1)};
    return meta.n ? OK : failure(ERR_UNAVAILABLE, "the catalog is being rebuilt");
}

void counters_write(db *d, const counters *c) {
    sql(d, NULL, "UPDATE meta SET serial = $1, fence = $2", INT(c->serial), INT(c->fence));
}

void refs_append(buf *refs, int64_t *previous, int64_t serial) {
    buf_svar(refs, serial - *previous);
    *previous = serial;
}

bool refs_next(reader *refs, int64_t *serial) {
    if (refs->n == 0)
        return false;
    *serial = (int64_t)((uint64_t)*serial + (uint64_t)rd_svar(refs));
    return !refs->bad && *serial > 0;
}
