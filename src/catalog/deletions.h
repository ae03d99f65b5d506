/* The table `deletions`: the marks of snapshots and vaults that are deleted and kept, each under its id. They
 * keep their rows in all other tables. A catalog of release 1.0 reads as if it had none. */
#pragma once

#include "catalog/catalog.h"
#include "format/keeping.h"

/* A mark that is not deleted and has no `until` removes the row. */
void deletions_put(db *conn, const digest *id, const deletion_mark *mark);
STATUS deletions_get(db *conn, const digest *id, deletion_mark *out);
/* The latest `until` of the vault and its snapshots, or 0. */
STATUS deletions_get_latest(db *conn, int64_t vault, bool with_undeleted, int64_t *until);
