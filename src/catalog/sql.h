/* Statements and the rows that they return. Only src/catalog and the tests may include this header.
 *
 * One dialect of SQL runs on both engines. Values are integers or bytes, and only ever travel as parameters.
 * A statement is queued and may run later: its rows and its error are there after db_wait or db_commit. */
#pragma once

#include "catalog/catalog.h"

typedef struct {
    bool is_bytes;
    int64_t number;
    span bytes;
} db_value;
#define INT(value) ((db_value){.number = (int64_t)(value)})
#define BYTES(value) ((db_value){.is_bytes = true, .bytes = (value)})
#define HASH(value) BYTES(SPAN_OF(value))
#define TEXT(value) BYTES(span_text(value))

typedef struct {
    bool is_bytes;
    int64_t number; /* or the length of the bytes */
    size_t offset;  /* of the bytes in `rows.bytes` */
} db_cell;

/* Statements append to it, so all that share one must have the same columns. It must outlive the wait for its
 * statements. NULL, and any cell of a row that is not there, reads as zero or as empty. */
typedef struct {
    VEC(db_cell) cells;
    size_t columns, n;
    buf bytes;
} rows;
void rows_free(rows *r);
int64_t row_int(const rows *r, size_t row, size_t column);
digest row_hash(const rows *r, size_t row, size_t column);
/* These two point into the rows. */
span row_bytes(const rows *r, size_t row, size_t column);
const char *row_text(const rows *r, size_t row, size_t column);
/* Moves the memory that they point into to `owner`, so that they outlive the rows. */
void rows_give_bytes(rows *r, buf *owner);
/* These replace the contents of `out` with the first column. */
void rows_to_serials(const rows *r, serials *out);
void rows_to_digests(const rows *r, digests *out);

#define DB_VALUES(...)                                                                                       \
    (const db_value[]){__VA_ARGS__}, sizeof((const db_value[]){__VA_ARGS__}) / sizeof(db_value)

/* `text` is a string literal with parameters $1, $2... `out` may be NULL. */
void db_queue(db *conn, rows *out, const char *text, const db_value *values, size_t count);
#define sql(conn, out, text, ...) db_queue(conn, out, text, DB_VALUES(__VA_ARGS__))
#define sql0(conn, out, text) db_queue(conn, out, text, NULL, 0)

/* Rows for a statement whose result nobody waits for yet. The next wait adds their first column to `*sum`. */
rows *db_sum_later(db *conn, int64_t *sum);

/* Runs one statement on a connection of its own. */
STATUS catalog_query(catalog *c, rows *out, const char *text, const db_value *values, size_t count);
#define query(c, out, text, ...) catalog_query(c, out, text, DB_VALUES(__VA_ARGS__))
#define query0(c, out, text) catalog_query(c, out, text, NULL, 0)

/* Runs statements that have no parameters and return no rows. Where the engines differ, the script says {key}
 * for the type of a primary key that is a serial, {bytes} for that of a byte string, and {clustered} after a
 * table that is to be stored in the order of its primary key. */
STATUS db_run_script(db *conn, const char *script);
