/* Changing the schema of catalogs that exist. Only src/catalog and the tests may include this header.
 *
 * The first migration of a list leads from version 1 to version 2, and so on. A catalog of any of those
 * versions can be read as it is. The first write brings it to the newest, in one transaction under the write
 * turn, so a crash leaves either version and of two processes only one does the work. A new catalog is made
 * by running every migration on an empty one of version 1. */
#pragma once

#include "catalog/catalog.h"

enum { FIRST_SCHEMA_VERSION = 1, JOURNAL_SCHEMA_VERSION = 2, MIGRATION_MAX_NEW_TABLES = 16 };

typedef struct {
    const char *purpose;        /* for error messages; NULL ends the list */
    const char *script;         /* for db_run_script; may be NULL */
    status (*finish)(db *conn); /* for what a script cannot do; may be NULL. It must not commit */
    /* The tables that it creates, and the new names of those that it renames, for a rebuild to drop. */
    const char *new_tables[MIGRATION_MAX_NEW_TABLES];
} migration;

/* catalog_open, with another list than that of schema.c. */
STATUS catalog_open_with_migrations(const char *url, catalog_mode mode, const digest *repository,
                                    const migration *migrations, catalog **out);

uint8_t schema_newest_version(const db *conn);
/* ERR_NEWER or ERR_DAMAGED unless this reed can read that version. */
STATUS schema_check_version(const db *conn, int64_t version);
/* False for a catalog as release 1.0 made it, which can be read but lacks the journal's tables. */
STATUS schema_has_journal(db *conn, bool *has);
/* Runs the migrations from that version on, in the caller's write transaction. */
STATUS run_migrations(db *conn, int64_t version);
/* Waits for the write turn and begins a transaction, after migrating the schema if it is an older one. */
STATUS begin_write_on_newest_schema(db *conn);
