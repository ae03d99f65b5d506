/* The catalog's tables. docs/deployment.md says what they mean. Only src/catalog may include this header. */
#pragma once

#include "catalog/migration.h"

extern const migration schema_migrations[];

/* Makes the tables of the newest version, empty. The catalog is unusable until meta_finish. */
STATUS schema_create(db *conn);
/* Drops the tables of every version. */
STATUS schema_drop(db *conn);
