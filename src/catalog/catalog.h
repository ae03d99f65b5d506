/* The catalog: a cache of the journal, in SQLite or PostgreSQL. This header opens it and starts transactions.
 * The other public headers of this folder have the functions on each table, which come in three kinds:
 *
 * - One that takes a `catalog *` borrows a connection for the length of the call.
 * - One that takes a `db *` and returns a status runs its statements, and all that were queued before them.
 * - One that takes a `db *` and returns nothing only queues its statements, so that a batch costs one round
 *   trip. Its error, and any result, arrive with the next call that returns a status.
 *
 * Writers take turns, across processes too, and each sees all that was committed before its turn. */
#pragma once

#include "base/bytes.h"

typedef struct catalog catalog;
/* A borrowed connection, which either reads or holds the write turn. */
typedef struct db db;

typedef enum {
    CATALOG_EXISTING, /* changes nothing */
    CATALOG_NEW,      /* refuses one that is in use */
    CATALOG_ENSURE,   /* makes an empty one, unless there is one that is finished */
    CATALOG_REBUILD,  /* discards what is there, unless a newer reed wrote it */
} catalog_mode;

bool catalog_is_remote(const char *url);
/* `url` is the path of a SQLite file, or postgresql://... A catalog that this makes belongs to `repository`.
 * With NULL it stays unfinished until meta_insert. */
STATUS catalog_open(const char *url, catalog_mode mode, const digest *repository, catalog **out);
void catalog_close(catalog *c);
DEFINE_OWNED(catalog, catalog_close)

/* For one that was deleted while it was open: makes an empty one in its place, unless another process has. */
STATUS catalog_make_again(catalog *c, const digest *repository);
/* Of a SQLite catalog that is closed. */
STATUS catalog_remove_files(const char *path);

/* ERR_DAMAGED if the engine finds fault with its own files. It reads all of a SQLite file. */
STATUS catalog_verify(catalog *c);

/* Whether the catalog's own disk is so full that transactions should be small. */
bool catalog_is_short_of_space(catalog *c);

/* These borrow a connection, of which a thread may hold only one. They set `out` even if they fail. */
STATUS catalog_read(catalog *c, db **out);
/* Waits for the write turn and begins a transaction. An older schema is migrated first, and a newer one is
 * ERR_NEWER. */
STATUS catalog_write(catalog *c, db **out);
/* Rolls back what was not committed. */
void db_return(db *conn);
DEFINE_OWNED(db, db_return)

/* Runs the statements that are queued. */
STATUS db_wait(db *conn);
/* Durable when it returns OK. After a failure it may or may not have happened. */
STATUS db_commit(db *conn);

/* Call this often in a write transaction that may go for long without a statement. Otherwise others take the
 * process for stopped, and PostgreSQL ends the transaction after ten minutes. It does something at most once
 * a second, and then also runs the statements that are queued. */
STATUS db_keep_alive(db *conn);

/* Call this before anything that may take long, such as a call to a store, so that nobody who only reads has
 * to wait for it. A reader gives its connection back, and borrows one again with its next statement. A writer
 * keeps its turn and its transaction. A reader must have no statement queued. */
void db_let_readers_pass(db *conn);

/* Declares a list of rows. Their spans point into `bytes`. A function that fills a list replaces its
 * contents. */
/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define DEFINE_ROW_LIST(name, row_type)                                                                      \
    typedef struct {                                                                                         \
        row_type *at;                                                                                        \
        size_t n, cap;                                                                                       \
        buf bytes;                                                                                           \
    } name;                                                                                                  \
    static inline void name##_free(name *list) {                                                             \
        free(list->at);                                                                                      \
        buf_free(&list->bytes);                                                                              \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

/* The `id` of every row is a serial: a number from one counter, which orders everything that is added. */
typedef VEC(int64_t) serials;

/* A page of a scan in the order of ids: at most `limit` rows with after < id <= newest. */
typedef struct {
    int64_t after, newest;
    size_t limit;
} id_page;
