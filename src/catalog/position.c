#include "catalog/position.h"

#include "catalog/migration.h"
#include "catalog/sql.h"

status position_read(db *conn, journal_position *out) {
    SCOPED(rows) found = {0};
    bool has_journal;
    TRY(schema_has_journal(conn, &has_journal));
    if (has_journal)
        sql0(conn, &found,
             "SELECT number, hash, generation, start, serial, stage, renumberings, "
             "backlog_entries, backlog_bytes, image_bytes, store_tried FROM journal");
    TRY(db_wait(conn));
    *out = (journal_position){
        .number = (uint32_t)row_int(&found, 0, 0),
        .hash = row_hash(&found, 0, 1),
        .line = {.generation = (uint32_t)row_int(&found, 0, 2), .start = (uint32_t)row_int(&found, 0, 3)},
        .serial = row_int(&found, 0, 4),
        .stage = (entry_stage)row_int(&found, 0, 5),
        .renumberings = row_int(&found, 0, 6),
        .backlog_entries = (uint64_t)row_int(&found, 0, 7),
        .backlog_bytes = (uint64_t)row_int(&found, 0, 8),
        .image_bytes = (uint64_t)row_int(&found, 0, 9),
        .is_store_tried = row_int(&found, 0, 10) != 0,
    };
    return OK;
}

status position_get(catalog *c, journal_position *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(c, &conn));
    return position_read(conn, out);
}

void position_write(db *conn, const journal_position *position) {
    sql(conn, NULL,
        "UPDATE journal SET number = $1, hash = $2, generation = $3, start = $4, serial = $5, stage = $6",
        INT(position->number), HASH(position->hash), INT(position->line.generation),
        INT(position->line.start), INT(position->serial), INT(position->stage));
    sql(conn, NULL,
        "UPDATE journal SET renumberings = $1, backlog_entries = $2, backlog_bytes = $3, image_bytes = $4",
        INT(position->renumberings), INT(position->backlog_entries), INT(position->backlog_bytes),
        INT(position->image_bytes));
}

void position_note_store_tried(db *conn) {
    sql0(conn, NULL, "UPDATE journal SET store_tried = 1");
}
