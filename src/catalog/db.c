/* Running statements on a borrowed connection. */
#include "catalog/db.h"

#include "base/clock.h"
#include "base/text.h"

enum { KEEP_ALIVE_SECONDS = 1 };

static void keep_first_error(db *conn, status result) {
    if (result != OK && conn->error.code == OK)
        status_save(&conn->error, result);
}

static STATUS first_error(const db *conn) {
    return conn->error.code == OK ? OK : status_restore(&conn->error);
}

static void take_connection(db *conn) {
    const catalog *c = conn->catalog;
    conn->connection = pool_take(c->pool, conn->is_writer);
    if (conn->connection->link && c->driver->is_lost && c->driver->is_lost(conn->connection))
        pool_disconnect(conn->connection);
    if (!conn->connection->link)
        keep_first_error(conn, c->driver->connect(conn->connection, c->url, c->mode));
}

/* Leaves the status message as it was, since this often runs while a failure is being returned. */
static void give_connection_back(db *conn) {
    db_connection *connection = conn->connection;
    const db_driver *driver = conn->catalog->driver;
    status_saved before;
    status_save(&before, OK);

    /* The rows of statements that nobody waited for have gone out of scope, so they are not collected. */
    keep_first_error(conn, driver->wait(connection, false));
    if (connection->writing && conn->error.code == OK) {
        sql0(conn, NULL, "ROLLBACK");
        keep_first_error(conn, driver->wait(connection, false));
        connection->writing = false;
    }
    /* After an error, closing the connection is the sure way to a known state. */
    if (conn->error.code != OK)
        pool_disconnect(connection);
    pool_give(TAKE(conn->connection));
    (void)status_restore(&before);
}

static STATUS borrow(catalog *c, bool is_writer, db **out) {
    db *conn = xcalloc(1, sizeof *conn);
    conn->catalog = c;
    conn->is_writer = is_writer;
    take_connection(conn);
    *out = conn;
    return first_error(conn);
}

status catalog_read(catalog *c, db **out) {
    return borrow(c, false, out);
}

status db_borrow_writer(catalog *c, db **out) {
    return borrow(c, true, out);
}

void db_begin_write(db *conn) {
    conn->connection->writing = true;
    conn->connection->used_at = clock_seconds();
    for (const char *const *statement = conn->catalog->driver->begin_write; *statement; statement++)
        sql0(conn, NULL, *statement);
}

status catalog_write(catalog *c, db **out) {
    TRY(db_borrow_writer(c, out));
    return begin_write_on_newest_schema(*out);
}

void db_let_readers_pass(db *conn) {
    if (conn->is_writer)
        pool_let_readers_pass(conn->connection);
    else if (conn->connection)
        give_connection_back(conn);
}

/* A statement is known by the address of its text, and is prepared once on each connection. */
static db_statement *statement_for(db_connection *connection, const char *text) {
    vec_each (statement, &connection->statements)
        if (statement->text == text)
            return statement;
    db_statement *added = vec_push(&connection->statements);
    added->text = text;
    return added;
}

void db_queue(db *conn, rows *out, const char *text, const db_value *values, size_t count) {
    if (!conn->connection)
        take_connection(conn);
    if (conn->error.code != OK)
        return;
    db_statement *statement = statement_for(conn->connection, text);
    keep_first_error(conn, conn->catalog->driver->queue(conn->connection, statement, out, values, count));
}

rows *db_sum_later(db *conn, int64_t *sum) {
    vec_each (pending, &conn->sums)
        if ((*pending)->sum == sum)
            return &(*pending)->found;
    pending_sum *added = xcalloc(1, sizeof *added);
    added->sum = sum;
    vec_add(&conn->sums, added);
    return &added->found;
}

static void deliver_sums(const db *conn) {
    vec_each (pending, &conn->sums)
        for (size_t i = 0; i < (*pending)->found.n; i++)
            *(*pending)->sum += row_int(&(*pending)->found, i, 0);
}

static void drop_sums(db *conn) {
    vec_each (pending, &conn->sums) {
        rows_free(&(*pending)->found);
        free(*pending);
    }
    conn->sums.n = 0;
}

status db_wait(db *conn) {
    if (conn->connection)
        keep_first_error(conn, conn->catalog->driver->wait(conn->connection, true));
    if (conn->error.code == OK)
        deliver_sums(conn);
    drop_sums(conn);
    return first_error(conn);
}

status db_commit(db *conn) {
    sql0(conn, NULL, "COMMIT");
    TRY(db_wait(conn));
    conn->connection->writing = false;
    return OK;
}

status db_keep_alive(db *conn) {
    db_connection *connection = conn->connection;
    if (!connection || !connection->writing || clock_seconds() - connection->used_at < KEEP_ALIVE_SECONDS)
        return first_error(conn);
    connection->used_at = clock_seconds();
    sql0(conn, NULL, "SELECT 1");
    return db_wait(conn);
}

void db_return(db *conn) {
    if (conn->connection)
        give_connection_back(conn);
    drop_sums(conn);
    free(conn->sums.at);
    free(conn);
}

status catalog_query(catalog *c, rows *out, const char *text, const db_value *values, size_t count) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(c, &conn));
    db_queue(conn, out, text, values, count);
    return db_wait(conn);
}

static void translate_script(const db_driver *driver, const char *script, buf *out) {
    const struct {
        const char *placeholder, *replacement;
    } words[] = {
        {"{key}", driver->key_type},
        {"{bytes}", driver->bytes_type},
        {"{clustered}", driver->clustered_option},
    };
    while (*script) {
        size_t word = 0;
        while (word < COUNT(words) && !starts_with(script, words[word].placeholder))
            word++;
        if (word < COUNT(words)) {
            buf_add(out, span_text(words[word].replacement));
            script += strlen(words[word].placeholder);
        } else {
            buf_u8(out, (uint8_t)*script);
            script++;
        }
    }
}

status db_run_script(db *conn, const char *script) {
    const db_driver *driver = conn->catalog->driver;
    SCOPED(buf) translated = {0};
    translate_script(driver, script, &translated);
    TRY(db_wait(conn));
    keep_first_error(conn, driver->script(conn->connection, buf_string(&translated)));
    return first_error(conn);
}
