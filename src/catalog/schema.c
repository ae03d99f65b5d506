#include "catalog/schema.h"

#include "catalog/db.h"

/* Version 1, as release 1.0 made it. Never change it: add a migration below. */
static const struct {
    const char *name, *definition;
} tables[] = {
    {"meta", "(version bigint UNIQUE, repository {bytes}, serial bigint, fence bigint, roster bigint)"},
    {"vaults", "(id {key}, hash {bytes} UNIQUE, name {bytes}, epoch bigint, generation bigint, "
               "damage bigint, used bigint, rekeying bigint)"},
    {"blobs", "(id {key}, name {bytes} UNIQUE, vault bigint, epoch bigint, size bigint, live bigint)"},
    {"pieces", "(id {key}, hash {bytes}, vault bigint, blob bigint, pos bigint, len bigint, "
               "checksum bigint, prefix bigint)"},
    {"objects", "(id {key}, vault bigint, kind bigint, member bigint, run bigint, refs {bytes})"},
    {"owners", "(package bigint, vault bigint, member bigint, run bigint, "
               "PRIMARY KEY (package, vault, member)) {clustered}"},
    {"snapshots", "(id {key}, hash {bytes} UNIQUE, vault bigint, root bigint, signer bigint, bytes {bytes})"},
    {"signers", "(id {key}, records bigint, bytes bigint)"},
    {"runs", "(id {key}, token {bytes}, vault bigint, member bigint, touched bigint, "
             "UNIQUE (token, vault, member))"},
    {"trash", "(name {bytes} PRIMARY KEY) {clustered}"},
};

static const char indexes[] = "CREATE INDEX pieces_by_hash ON pieces (prefix);"
                              "CREATE INDEX pieces_by_blob ON pieces (blob);"
                              "CREATE INDEX packs_by_vault ON blobs (vault, id);"
                              "CREATE INDEX snapshots_by_signer ON snapshots (signer);"
                              "CREATE INDEX snapshots_by_vault ON snapshots (vault, id);";

/* Add a migration at the end, and never change one that was released. Every release finds the version in
 * `meta`, so no migration may rename that table or remove one of its columns. */
const migration schema_migrations[] = {
    {.purpose = NULL},
};

status schema_create(db *conn) {
    SCOPED(buf) script = {0};
    for (size_t i = 0; i < COUNT(tables); i++)
        buf_printf(&script, "CREATE TABLE %s %s;", tables[i].name, tables[i].definition);
    buf_add(&script, span_text(indexes));
    TRY(db_run_script(conn, buf_string(&script)));
    return run_migrations(conn, FIRST_SCHEMA_VERSION);
}

status schema_drop(db *conn) {
    SCOPED(buf) script = {0};
    for (size_t i = 0; i < COUNT(tables); i++)
        buf_printf(&script, "DROP TABLE IF EXISTS %s;", tables[i].name);
    for (const migration *step = conn->catalog->migrations; step->purpose; step++)
        for (size_t i = 0; i < COUNT(step->new_tables) && step->new_tables[i]; i++)
            buf_printf(&script, "DROP TABLE IF EXISTS %s;", step->new_tables[i]);
    return db_run_script(conn, buf_string(&script));
}
