/* What a database engine provides to the rest of src/catalog, and what it may call. */
#pragma once

#include "catalog/sql.h"

typedef struct {
    const char *text;
    void *prepared; /* the driver's; NULL until the statement is first queued */
} db_statement;

typedef struct {
    struct connection_pool *pool;
    void *link; /* the driver's; NULL until connected */
    VEC(db_statement) statements;
    bool writing;        /* in a write transaction */
    double used_at;      /* when the write transaction began, or db_keep_alive last sent something */
    double checked_at;   /* for a driver that asks only now and then whether the connection is lost */
    double next_look_at; /* see pool_wait_for_turn */
    status wait_result;  /* for a driver that has to wait in a callback */
} db_connection;

/* Whoever has the write turn. */
typedef struct {
    char name[256];        /* as the subject of a sentence */
    uint64_t sign_of_life; /* any number that changes while the holder works */
} turn_holder;

typedef struct {
    size_t connections; /* that a process may open */
    size_t active;      /* in use at once, not counting those that let readers pass */
    size_t writers;     /* that hold the write turn or wait for it. The other connections stay for readers */
} connection_limits;

typedef struct {
    connection_limits limits;
    const char *key_type, *bytes_type, *clustered_option; /* for db_run_script */
    const char *begin_write[3];                           /* the statements that wait for the write turn */
    const char *count_meta_tables;                        /* gives 1 if the schema is there, else 0 */
    status (*connect)(db_connection *c, const char *url, catalog_mode mode);
    status (*queue)(db_connection *c, db_statement *statement, rows *out, const db_value *values,
                    size_t count);
    /* Waits for what is queued, and with `collect` delivers its rows. It is called even after a failure. */
    status (*wait)(db_connection *c, bool collect);
    bool (*is_lost)(db_connection *c); /* of an idle connection; may be NULL */
    /* Fills in what it can find out, while the connection waits for the write turn. */
    void (*find_holder)(db_connection *c, turn_holder *holder);
    status (*script)(db_connection *c, const char *text);
    void (*disconnect)(db_connection *c);
} db_driver;

extern const db_driver sqlite_driver, postgres_driver;

/* Whether the disk of that SQLite file is nearly full. */
bool sqlite_is_short_of_space(const char *path);

void rows_add_number(rows *r, int64_t number);
void rows_add_bytes(rows *r, span bytes);
void rows_end_row(rows *r, size_t columns);
