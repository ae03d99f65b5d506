/* The table `trash`: the names of blobs that are to be deleted from the data store. A name is added in the
 * transaction that stops referring to the blob, so that a crash cannot leave a deletion half done. */
#pragma once

#include "catalog/catalog.h"

void trash_add(db *conn, const char *name);
/* Adds the name of that row of `blobs`. */
void trash_add_blob(db *conn, int64_t blob);

/* These two add 1 to `*count` if the name is in the trash. */
void trash_count(db *conn, const char *name, int64_t *count);
void trash_remove(db *conn, const char *name, int64_t *count);
/* Appends those that were there to `removed`. */
STATUS trash_remove_all(db *conn, const strings *names, strings *removed);

/* Appends any `limit` of the names. */
STATUS trash_list(catalog *c, size_t limit, strings *out);
