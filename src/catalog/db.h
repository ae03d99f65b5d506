/* The insides of a catalog and of a borrowed connection, for the files of this folder that manage them. */
#pragma once

#include "catalog/migration.h"
#include "catalog/pool.h"

#include <stdatomic.h>

struct catalog {
    const db_driver *driver;
    char *url;
    catalog_mode mode; /* CATALOG_EXISTING once it is open */
    const migration *migrations;
    connection_pool *pool;
    atomic_bool has_journal; /* its schema is known to have the journal's tables */
};

typedef struct {
    rows found;
    int64_t *sum;
} pending_sum;

struct db {
    catalog *catalog;
    db_connection *connection; /* NULL while a reader lets others pass */
    bool is_writer;
    VEC(pending_sum *) sums;
    status_saved error; /* the first one; no statement runs after it */
};

/* Borrows a connection for writing. Unlike catalog_write, it does not begin a transaction. */
STATUS db_borrow_writer(catalog *c, db **out);
/* Queues the statements that wait for the write turn and begin a transaction. */
void db_begin_write(db *conn);
