#include "catalog/image.h"

#include "catalog/outbox.h"
#include "catalog/pieces.h"
#include "catalog/sql.h"

enum { MAX_COLUMNS = 8, MAX_VALUE_BYTES = 4 * MIB };
#define SECTION_BYTES MIB

typedef struct {
    /* One letter for each column: i for an integer, b for bytes, and r for the bytes of a snapshot's root. */
    const char *columns;
    size_t key_columns; /* the first ones, by which the rows are ordered */
    size_t page_rows;
    const char *select; /* the page after a key: the key's columns and the limit are its parameters */
    const char *insert, *clear;
} image_table;

/* A table's index here is its number in stored images, and so never changes. */
enum { TABLE_PIECES = 3 };
static const image_table tables[] = {
    {"ii", 1, 2, "SELECT newest_roster, serial FROM meta WHERE newest_roster > $1 LIMIT $2",
     "UPDATE meta SET newest_roster = $1, serial = $2", "UPDATE meta SET newest_roster = 0, serial = 0"},
    {"ibbiiiii", 1, 4096,
     "SELECT id, hash, name, epoch, generation, damage, used, rekeying FROM vaults WHERE id > $1 ORDER BY id "
     "LIMIT $2",
     "INSERT INTO vaults (id, hash, name, epoch, generation, damage, used, rekeying) VALUES ($1, $2, $3, $4, "
     "$5, $6, $7, $8)",
     "DELETE FROM vaults"},
    {"ibiiii", 1, 4096,
     "SELECT id, name, vault, epoch, size, live FROM blobs WHERE id > $1 ORDER BY id LIMIT $2",
     "INSERT INTO blobs (id, name, vault, epoch, size, live) VALUES ($1, $2, $3, $4, $5, $6)",
     "DELETE FROM blobs"},
    [TABLE_PIECES] =
        {"ibiiiii", 1, 4096,
         "SELECT id, hash, vault, blob, pos, len, checksum FROM pieces WHERE id > $1 ORDER BY id LIMIT $2",
         "INSERT INTO pieces (id, hash, vault, blob, pos, len, checksum, prefix) VALUES ($1, $2, $3, $4, $5, "
         "$6, $7, $8)",
         "DELETE FROM pieces"},
    {"iiiiib", 1, 512,
     "SELECT id, vault, kind, member, run, refs FROM objects WHERE id > $1 ORDER BY id LIMIT $2",
     "INSERT INTO objects (id, vault, kind, member, run, refs) VALUES ($1, $2, $3, $4, $5, $6)",
     "DELETE FROM objects"},
    {"iiii", 3, 4096,
     "SELECT package, vault, member, run FROM owners WHERE (package, vault, member) > ($1, $2, $3) "
     "ORDER BY package, vault, member LIMIT $4",
     "INSERT INTO owners (package, vault, member, run) VALUES ($1, $2, $3, $4)", "DELETE FROM owners"},
    {"ibiiir", 1, 2048,
     "SELECT id, hash, vault, root, signer, bytes FROM snapshots WHERE id > $1 ORDER BY id LIMIT $2",
     "INSERT INTO snapshots (id, hash, vault, root, signer, bytes) VALUES ($1, $2, $3, $4, $5, $6)",
     "DELETE FROM snapshots"},
    {"iiii", 1, 4096, "SELECT id, records, bytes, vaults FROM signers WHERE id > $1 ORDER BY id LIMIT $2",
     "INSERT INTO signers (id, records, bytes, vaults) VALUES ($1, $2, $3, $4)", "DELETE FROM signers"},
    {"ibiii", 1, 4096,
     "SELECT id, token, vault, member, touched FROM runs WHERE id > $1 ORDER BY id LIMIT $2",
     "INSERT INTO runs (id, token, vault, member, touched) VALUES ($1, $2, $3, $4, $5)", "DELETE FROM runs"},
    {"b", 1, 4096, "SELECT name FROM trash WHERE name > $1 ORDER BY name LIMIT $2",
     "INSERT INTO trash (name) VALUES ($1)", "DELETE FROM trash"},
    {"bbi", 1, 4096, "SELECT name, hash, tag FROM small_files WHERE name > $1 ORDER BY name LIMIT $2",
     "INSERT INTO small_files (name, hash, tag) VALUES ($1, $2, $3)", "DELETE FROM small_files"},
    {"b", 1, 4096, "SELECT hash FROM forgotten WHERE hash > $1 ORDER BY hash LIMIT $2",
     "INSERT INTO forgotten (hash) VALUES ($1)", "DELETE FROM forgotten"},
    {"iibb", 3, 64,
     "SELECT slot, ordinal, hash, bytes FROM suspensions WHERE (slot, ordinal, hash) > ($1, $2, $3) "
     "ORDER BY slot, ordinal, hash LIMIT $4",
     "INSERT INTO suspensions (slot, ordinal, hash, bytes) VALUES ($1, $2, $3, $4)",
     "DELETE FROM suspensions"},
    {"iii", 1, 4096, "SELECT id, epoch, unfinished FROM data_rekeys WHERE id > $1 ORDER BY id LIMIT $2",
     "INSERT INTO data_rekeys (id, epoch, unfinished) VALUES ($1, $2, $3)", "DELETE FROM data_rekeys"},
    {"biiiib", 1, 4096,
     "SELECT hash, deleted, member, entered, expires, signature FROM deletions WHERE hash > $1 ORDER BY hash "
     "LIMIT $2",
     "INSERT INTO deletions (hash, deleted, member, entered, expires, signature) VALUES ($1, $2, $3, $4, $5, "
     "$6)",
     "DELETE FROM deletions"},
    {"biiib", 2, 2048,
     "SELECT hash, member, by_admin, entered, reason FROM holds WHERE (hash, member) > ($1, $2) "
     "ORDER BY hash, member LIMIT $3",
     "INSERT INTO holds (hash, member, by_admin, entered, reason) VALUES ($1, $2, $3, $4, $5)",
     "DELETE FROM holds"},
    {"iiiiiii", 4, 4096,
     "SELECT vault, kind, subject, piece, expires, entered, charge FROM fallbacks "
     "WHERE (vault, kind, subject, piece) > ($1, $2, $3, $4) ORDER BY vault, kind, subject, piece LIMIT $5",
     "INSERT INTO fallbacks (vault, kind, subject, piece, expires, entered, charge) "
     "VALUES ($1, $2, $3, $4, $5, $6, $7)",
     "DELETE FROM fallbacks"},
};

typedef struct {
    size_t table;
    bool with_roots;
    section_visitor *visit;
    void *context;
    buf section;                   /* empty between sections */
    int64_t previous[MAX_COLUMNS]; /* each integer is written as its distance from that of the row before */
} table_export;

static void table_export_free(table_export *export) {
    buf_free(&export->section);
}

static STATUS end_section(table_export *export) {
    if (export->section.n)
        TRY(export->visit(export->context, buf_span(&export->section)));
    export->section.n = 0;
    memset(export->previous, 0, sizeof export->previous);
    return OK;
}

static void encode_row(table_export *export, const rows *page, size_t row) {
    const char *columns = tables[export->table].columns;
    if (export->section.n == 0)
        buf_var(&export->section, export->table);
    for (size_t i = 0; columns[i]; i++) {
        if (columns[i] == 'i') {
            int64_t number = row_int(page, row, i);
            buf_svar(&export->section, (int64_t)((uint64_t)number - (uint64_t) export->previous[i]));
            export->previous[i] = number;
        } else if (columns[i] == 'r' && !export->with_roots) {
            buf_blob(&export->section, span_text(""));
        } else {
            buf_blob(&export->section, row_bytes(page, row, i));
        }
    }
}

/* Replaces the page with the next one. An empty page stands before the first. */
static STATUS read_next_page(db *conn, const image_table *table, rows *page) {
    SCOPED(rows) before = *page;
    *page = (rows){0};
    db_value values[MAX_COLUMNS];
    for (size_t i = 0; i < table->key_columns; i++) {
        if (table->columns[i] == 'i')
            values[i] = INT(before.n ? row_int(&before, before.n - 1, i) : INT64_MIN);
        else
            values[i] = BYTES(before.n ? row_bytes(&before, before.n - 1, i) : span_text(""));
    }
    values[table->key_columns] = INT(table->page_rows);
    db_queue(conn, page, table->select, values, table->key_columns + 1);
    return db_wait(conn);
}

static STATUS export_table(db *conn, table_export *export) {
    const image_table *table = &tables[export->table];
    SCOPED(rows) page = {0};
    do {
        TRY(read_next_page(conn, table, &page));
        for (size_t row = 0; row < page.n; row++) {
            encode_row(export, &page, row);
            if (export->section.n >= SECTION_BYTES)
                TRY(end_section(export));
        }
    } while (page.n == table->page_rows);
    return end_section(export);
}

status image_export(db *conn, bool with_roots, section_visitor *visit, void *context) {
    SCOPED(table_export) export = {.with_roots = with_roots, .visit = visit, .context = context};
    for (; export.table < COUNT(tables); export.table++)
        TRY(export_table(conn, &export));
    return OK;
}

status image_begin_import(db *conn, bool is_unused) {
    for (size_t i = 0; i < COUNT(tables); i++)
        sql0(conn, NULL, tables[i].clear);
    outbox_clear(conn);
    /* Sorting all hashes once is many times as fast as inserting them in random order. */
    return is_unused ? db_run_script(conn, "DROP INDEX IF EXISTS pieces_by_hash") : db_wait(conn);
}

status image_end_import(db *conn, bool is_unused) {
    return is_unused ? db_run_script(conn, "CREATE INDEX pieces_by_hash ON pieces (prefix)") : db_wait(conn);
}

/* `values` holds the row before. */
static void decode_row(reader *in, const char *columns, db_value *values) {
    for (size_t i = 0; columns[i]; i++) {
        if (columns[i] == 'i')
            values[i] = INT((uint64_t)values[i].number + (uint64_t)rd_svar(in));
        else
            values[i] = BYTES(rd_blob(in, MAX_VALUE_BYTES));
    }
}

static db_value index_key_of(span hash_bytes) {
    reader in = reader_of(hash_bytes);
    digest hash;
    rd_value(&in, hash);
    return INT(pieces_index_key(&hash));
}

status image_import(db *conn, span section) {
    reader in = reader_of(section);
    uint32_t number = rd_var32(&in);
    if (number >= COUNT(tables))
        return failure(ERR_NEWER, "an image has table %u, which only a newer reed knows. Upgrade reed",
                       number);
    const image_table *table = &tables[number];
    db_value values[MAX_COLUMNS] = {0};
    while (in.n && !in.bad) {
        size_t count = strlen(table->columns);
        decode_row(&in, table->columns, values);
        if (number == TABLE_PIECES)
            values[count++] = index_key_of(values[1].bytes);
        if (!in.bad)
            db_queue(conn, NULL, table->insert, values, count);
    }
    TRY(rd_finish(&in, "a section of an image"));
    return db_wait(conn);
}
