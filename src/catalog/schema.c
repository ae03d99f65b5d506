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

/* Release 1.0 reads the column `roster` for every request. So renaming it stops a 1.0 server that is running,
 * which would go on writing without the journal. */
static const char add_journal[] =
    "ALTER TABLE meta RENAME COLUMN roster TO newest_roster;"
    "CREATE TABLE journal (number bigint, hash {bytes}, generation bigint, start bigint, serial bigint, "
    "stage bigint, renumberings bigint, backlog_entries bigint, backlog_bytes bigint, image_bytes bigint, "
    "store_tried bigint);"
    "INSERT INTO journal (number, renumberings) VALUES (0, 0);"
    "CREATE TABLE outbox (id {key}, added bigint, total bigint, bytes {bytes});"
    "CREATE TABLE small_files (name {bytes} PRIMARY KEY, hash {bytes}, tag bigint) {clustered};"
    "CREATE TABLE forgotten (hash {bytes} PRIMARY KEY) {clustered};"
    "CREATE TABLE suspensions (slot bigint, ordinal bigint, hash {bytes}, bytes {bytes}, "
    "PRIMARY KEY (slot, ordinal, hash));"
    "ALTER TABLE signers ADD COLUMN vaults bigint DEFAULT 0;"
    "CREATE TABLE data_rekeys (id {key}, epoch bigint, unfinished bigint);"
    "CREATE TABLE deletions (hash {bytes} PRIMARY KEY, deleted bigint, member bigint, entered bigint, "
    "expires bigint, signature {bytes}) {clustered};"
    "CREATE TABLE holds (hash {bytes}, member bigint, by_admin bigint, entered bigint, reason {bytes}, "
    "PRIMARY KEY (hash, member)) {clustered};"
    "CREATE TABLE fallbacks (vault bigint, kind bigint, subject bigint, piece bigint, expires bigint, "
    "entered bigint, charge bigint, PRIMARY KEY (vault, kind, subject, piece)) {clustered};"
    "CREATE INDEX fallbacks_by_entry ON fallbacks (vault, entered);"
    "CREATE INDEX substitutions ON objects (vault, refs) WHERE kind = 6;";

/* Add a migration at the end, and never change one that was released. Every release reads `version` and
 * `repository` in `meta`, so no migration may rename those. */
const migration schema_migrations[] = {
    {.purpose = "follow the journal",
     .script = add_journal,
     .new_tables = {"journal", "outbox", "small_files", "forgotten", "data_rekeys", "suspensions",
                    "deletions", "holds", "fallbacks"}},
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
