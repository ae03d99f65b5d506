/* What each change does to the catalog. A writer and a reader of an entry run the same code, so they end up
 * with the same rows. */
#pragma once

#include "catalog/catalog.h"
#include "journal/change.h"

/* Its statements may stay queued. It leaves the counter of serials to the caller. */
STATUS change_apply(db *conn, const change *c);
