#include "base/file.h"
#include "base/text.h"
#include "base/threads.h"
#include "catalog/driver.h"
#include "catalog/schema.h"

struct catalog {
    const db_driver *driver;
    char *url;
    catalog_mode mode;
    queue idle;
};

void rows_clear(rows *r) {
    r->n = r->cells.n = r->bytes.n = 0;
}

void rows_free(rows *r) {
    free(r->cells.at);
    buf_free(&r->bytes);
    *r = (rows){0};
}

void rows_add_number(rows *r, int64_t number) {
    *vec_push(&r->cells) = (db_cell){number, SIZE_MAX};
}

void rows_add_bytes(rows *r, span bytes) {
    *vec_push(&r->cells) = (db_cell){(int64_t)bytes.n, r->bytes.n};
    buf_add(&r->bytes, bytes);
    buf_u8(&r->bytes, 0);
}

void rows_end_row(rows *r, size_t columns) {
    r->columns = columns;
    r->n++;
}

static db_cell cell_at(const rows *r, size_t row, size_t column) {
    return row < r->n ? r->cells.at[row * r->columns + column] : (db_cell){0, SIZE_MAX};
}

int64_t row_int(const rows *r, size_t row, size_t column) {
    return cell_at(r, row, column).number;
}

span row_bytes(const rows *r, size_t row, size_t column) {
    db_cell cell = cell_at(r, row, column);
    return cell.at == SIZE_MAX ? span_text("") : (span){r->bytes.p + cell.at, (size_t)cell.number};
}

digest row_hash(const rows *r, size_t row, size_t column) {
    reader in = reader_of(row_bytes(r, row, column));
    digest hash;
    rd_value(&in, hash);
    return hash;
}

const char *row_text(const rows *r, size_t row, size_t column) {
    return (const char *)row_bytes(r, row, column).p;
}

static void note(db *d, status result) {
    if (result != OK && d->error.code == OK)
        status_save(&d->error, result);
}

void db_queue(db *d, rows *out, const char *text, const db_value *values, size_t count) {
    if (d->error.code != OK)
        return;
    db_statement *statement = NULL;
    for (size_t i = 0; i < d->statements.n && !statement; i++)
        statement = d->statements.at[i].text == text ? &d->statements.at[i] : NULL;
    if (!statement) {
        statement = vec_push(&d->statements);
        statement->text = text;
    }
    note(d, d->owner->driver->queue(d, statement, out, values, count));
}

status db_wait(db *d) {
    note(d, d->owner->driver->wait(d, true));
    return d->error.code == OK ? OK : status_restore(&d->error);
}

status db_commit(db *d) {
    sql0(d, NULL, "COMMIT");
    TRY(db_wait(d));
    d->writing = false;
    return OK;
}

static void disconnect(db *d) {
    if (d->link)
        d->owner->driver->disconnect(d);
    free(d->statements.at);
    *d = (db){.owner = d->owner};
}

void db_return(db *d) {
    status_saved before;
    status_save(&before, OK);
    /* The rows of statements that nobody waited for have gone out of scope. */
    note(d, d->owner->driver->wait(d, false));
    if (d->writing && d->error.code == OK) {
        sql0(d, NULL, "ROLLBACK");
        d->writing = db_wait(d) != OK;
    }
    /* Closing it is the sure way to a known state. */
    if (d->error.code != OK || d->writing)
        disconnect(d);
    (void)status_restore(&before);
    queue_put(&d->owner->idle, d);
}

status catalog_read(catalog *c, db **out) {
    db *d = *out = queue_get_newest(&c->idle);
    if (d->link && c->driver->is_lost && c->driver->is_lost(d))
        disconnect(d);
    if (!d->link)
        note(d, c->driver->connect(d, c->url, c->mode));
    return d->error.code == OK ? OK : status_restore(&d->error);
}

status catalog_write(catalog *c, db **out) {
    TRY(catalog_read(c, out));
    (*out)->writing = true;
    for (const char *const *step = c->driver->begin; *step; step++)
        sql0(*out, NULL, *step);
    return db_wait(*out);
}

status catalog_query(catalog *c, rows *out, const char *text, const db_value *values, size_t count) {
    OWNED(db) d = NULL;
    rows_clear(out);
    TRY(catalog_read(c, &d));
    db_queue(d, out, text, values, count);
    return db_wait(d);
}

bool catalog_is_remote(const char *url) {
    return starts_with(url, "postgresql://") || starts_with(url, "postgres://");
}

bool catalog_is_cramped(catalog *c) {
    return !catalog_is_remote(c->url) && free_space(c->url) < 16 * MIB;
}

static STATUS prepare_schema(catalog *c) {
    OWNED(db) d = NULL;
    SCOPED(rows) found = {0};
    TRY(c->mode == CATALOG_EXISTING ? catalog_read(c, &d) : catalog_write(c, &d));
    sql0(d, &found, c->driver->count_tables);
    TRY(db_wait(d));
    bool exists = row_int(&found, 0, 0) > 0;
    if (c->mode == CATALOG_EXISTING)
        return exists ? OK : failure(ERR_DAMAGED, "the catalog is empty. Rebuild it with: reed recover");
    if (c->mode == CATALOG_NEW && exists) {
        sql0(d, &found, "SELECT count(fence) FROM meta");
        TRY(db_wait(d));
        if (row_int(&found, 1, 0))
            return failure(ERR_EXISTS, "that catalog is in use by a repository already");
    }
    SCOPED(buf) script = {0};
    /* Without `meta`, a table that has the name of one of ours is someone else's. */
    if (exists)
        schema_drop(&script);
    schema_write(c->driver->key, c->driver->bytes, c->driver->clustered, &script);
    note(d, c->driver->script(d, buf_string(&script)));
    return db_commit(d);
}

status catalog_open(const char *url, catalog_mode mode, catalog **out) {
    OWNED(catalog) c = xcalloc(1, sizeof *c);
    *c = (catalog){catalog_is_remote(url) ? &postgres_driver : &sqlite_driver, xstrdup(url), mode};
    for (size_t i = 0; i < c->driver->connections; i++) {
        db *d = xcalloc(1, sizeof *d);
        d->owner = c;
        queue_put(&c->idle, d);
    }
    TRY(prepare_schema(c));
    c->mode = CATALOG_EXISTING;
    *out = TAKE(c);
    return OK;
}

static void destroy_connection(void *d) {
    disconnect(d);
    free(d);
}

void catalog_close(catalog *c) {
    queue_destroy(&c->idle, destroy_connection);
    free(c->url);
    free(c);
}
