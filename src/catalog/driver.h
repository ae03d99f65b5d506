/* What a database engine provides to catalog.c. */
#pragma once

#include "catalog/catalog.h"

typedef struct {
    const char *text;
    void *prepared;
} db_statement;

typedef struct {
    size_t connections;
    const char *key, *bytes, *clustered; /* column types, and a table option, for the schema */
    const char *begin[3];                /* starts a transaction and waits for the turn to write */
    const char *count_tables;            /* 1 if the schema is there, else 0 */
    status (*connect)(db *d, const char *url, catalog_mode mode);
    status (*queue)(db *d, db_statement *statement, rows *out, const db_value *values, size_t count);
    /* Waits for what is queued, and with `collect` delivers its rows. It is called even after a failure. */
    status (*wait)(db *d, bool collect);
    bool (*is_lost)(db *d); /* of an idle connection; may be NULL */
    status (*script)(db *d, const char *text);
    void (*disconnect)(db *d);
} db_driver;

struct db {
    catalog *owner;
    void *link; /* NULL until connected */
    VEC(db_statement) statements;
    bool writing;
    status_saved error;
};

extern const db_driver sqlite_driver, postgres_driver;

void rows_add_number(rows *r, int64_t number);
void rows_add_bytes(rows *r, span bytes);
void rows_end_row(rows *r, size_t columns);
