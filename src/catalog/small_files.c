#include "catalog/small_files.h"

#include "catalog/migration.h"
#include "catalog/sql.h"

static small_file file_at(const rows *found, size_t i) {
    return (small_file){.name = layout_copy(row_text(found, i, 0)),
                        .hash = row_hash(found, i, 1),
                        .tag = (uint64_t)row_int(found, i, 2)};
}

void small_files_put(db *conn, const small_file *file) {
    sql(conn, NULL,
        "INSERT INTO small_files (name, hash, tag) VALUES ($1, $2, $3) "
        "ON CONFLICT (name) DO UPDATE SET hash = $2, tag = $3",
        TEXT(file->name.s), HASH(file->hash), INT(file->tag));
}

void small_files_delete(db *conn, const char *name) {
    sql(conn, NULL, "DELETE FROM small_files WHERE name = $1", TEXT(name));
}

status small_files_find(db *conn, const char *name, small_file *out) {
    SCOPED(rows) found = {0};
    bool has_journal;
    TRY(schema_has_journal(conn, &has_journal));
    if (has_journal)
        sql(conn, &found, "SELECT name, hash, tag FROM small_files WHERE name = $1", TEXT(name));
    TRY(db_wait(conn));
    *out = file_at(&found, 0);
    return OK;
}

status small_files_list(db *conn, const char *prefix, const char *after, size_t limit, small_files *out) {
    SCOPED(rows) found = {0};
    bool has_journal;
    TRY(schema_has_journal(conn, &has_journal));
    /* No name has a character that sorts after the tilde. */
    AUTO_FREE char *end = xprintf("%s~", prefix);
    if (strcmp(after, prefix) < 0)
        after = prefix;
    if (has_journal)
        sql(conn, &found,
            "SELECT name, hash, tag FROM small_files WHERE name > $1 AND name < $2 ORDER BY name LIMIT $3",
            TEXT(after), TEXT(end), INT(limit));
    TRY(db_wait(conn));
    out->n = 0;
    for (size_t i = 0; i < found.n; i++)
        vec_add(out, file_at(&found, i));
    return OK;
}

status small_files_list_down(db *conn, const char *prefix, const char *from, size_t limit, small_files *out) {
    SCOPED(rows) found = {0};
    bool has_journal;
    TRY(schema_has_journal(conn, &has_journal));
    if (has_journal)
        sql(conn, &found,
            "SELECT name, hash, tag FROM small_files WHERE name > $1 AND name <= $2 ORDER BY name DESC LIMIT "
            "$3",
            TEXT(prefix), TEXT(from), INT(limit));
    TRY(db_wait(conn));
    out->n = 0;
    for (size_t i = 0; i < found.n; i++)
        vec_add(out, file_at(&found, i));
    return OK;
}
