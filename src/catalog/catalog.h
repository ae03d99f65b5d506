/* The catalog: an index of the stores, in SQLite or PostgreSQL. One dialect of SQL runs on both.
 *
 * Statements are queued with sql() and may run later, so that a batch costs one round trip. Their rows
 * and their first error are there after db_wait or db_commit. Values are integers or bytes, and only
 * ever travel as parameters. Writers take turns, across processes too, and each sees all before it. */
#pragma once

#include "base/bytes.h"

typedef struct catalog catalog;
typedef struct db db;

typedef enum {
    CATALOG_EXISTING,
    CATALOG_NEW,     /* refuses one that is in use */
    CATALOG_REBUILD, /* discards what is there */
} catalog_mode;

bool catalog_is_remote(const char *url);
/* `url` is the path of a SQLite file, or postgresql://... */
STATUS catalog_open(const char *url, catalog_mode mode, catalog **out);
void catalog_close(catalog *c);
DEFINE_OWNED(catalog, catalog_close)

/* Borrow a connection; a thread may hold only one. db_return rolls back what was not committed. */
STATUS catalog_read(catalog *c, db **out);
STATUS catalog_write(catalog *c, db **out);
void db_return(db *d);
DEFINE_OWNED(db, db_return)

STATUS db_wait(db *d);
/* Durable when it returns OK. After a failure it may or may not have happened. */
STATUS db_commit(db *d);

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
    int64_t number; /* or the length of bytes */
    size_t at;
} db_cell;

/* Statements append to it, so all that share one have the same columns. NULL reads as 0. It must outlive
 * the wait for its statements. */
typedef struct {
    VEC(db_cell) cells;
    size_t columns, n;
    buf bytes;
} rows;
void rows_free(rows *r);
void rows_clear(rows *r);
int64_t row_int(const rows *r, size_t row, size_t column);
span row_bytes(const rows *r, size_t row, size_t column);
digest row_hash(const rows *r, size_t row, size_t column);
/* Valid as long as the rows. */
const char *row_text(const rows *r, size_t row, size_t column);

/* `text` is a string literal with parameters $1, $2... `out` may be NULL. */
void db_queue(db *d, rows *out, const char *text, const db_value *values, size_t count);
#define sql(d, out, text, ...)                                                                               \
    db_queue(d, out, text, (const db_value[]){__VA_ARGS__},                                                  \
             sizeof((const db_value[]){__VA_ARGS__}) / sizeof(db_value))
#define sql0(d, out, text) db_queue(d, out, text, NULL, 0)

/* One statement on a connection of its own; replaces the contents of `out`. */
STATUS catalog_query(catalog *c, rows *out, const char *text, const db_value *values, size_t count);
#define query(c, out, text, ...)                                                                             \
    catalog_query(c, out, text, (const db_value[]){__VA_ARGS__},                                             \
                  sizeof((const db_value[]){__VA_ARGS__}) / sizeof(db_value))

/* Whether the catalog's own disk is so full that transactions should be small. */
bool catalog_is_cramped(catalog *c);
