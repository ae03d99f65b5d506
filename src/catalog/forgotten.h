/* The table `forgotten`: the id of every snapshot that was ever forgotten, so that none of them comes back.
 */
#pragma once

#include "catalog/catalog.h"

void forgotten_add(db *conn, const digest *id);
/* A catalog of release 1.0 has none. */
STATUS forgotten_has(db *conn, const digest *id, bool *has);
/* The next `limit` of them in the order of bytes. They start after the zero hash. */
STATUS forgotten_list(db *conn, const digest *after, size_t limit, digests *out);
