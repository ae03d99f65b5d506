/* The catalog's tables. docs/architecture.md lists them. Only src/catalog may include this header. */
#pragma once

#include "catalog/migration.h"

extern const migration schema_migrations[];

/* Makes the tables of the newest version, empty. The catalog is unusable until meta_insert. */
STATUS schema_create(db *conn);
/* Drops the tables of every version. */
STATUS schema_drop(db *conn);
