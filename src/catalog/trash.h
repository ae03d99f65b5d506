/* The table `trash`: the names of blobs that are to be deleted from the stores. A name is added by the change
 * that stops referring to the blob, so that a crash cannot leave a deletion half done. */
#pragma once

#include "catalog/catalog.h"

void trash_add(db *conn, const char *name);
void trash_remove(db *conn, const char *name);
/* Adds 1 to `*count` if the name is in the trash. */
void trash_count(db *conn, const char *name, int64_t *count);
/* Appends any `limit` of the names. */
STATUS trash_list(db *conn, size_t limit, strings *out);
