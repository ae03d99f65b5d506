/* A sorted map from bytes to bytes that may be as large as the repository. It lives in a fixed amount of
 * memory, and spills to an unnamed temporary file. Zero it to start. It is not thread-safe. */
#pragma once

#include "base/bytes.h"

typedef struct {
    size_t memory; /* may be set before its first use, for a map that is read much; 0 is about 1 MiB */
    struct sqlite3 *db;
    struct sqlite3_stmt *statements[5];
} diskmap;

STATUS diskmap_put(diskmap *m, span key, span value);
/* Adds the key to a set, and says whether it was new. */
STATUS diskmap_add(diskmap *m, span key, bool *added);
/* `value` may be NULL. */
STATUS diskmap_get(diskmap *m, span key, buf *value, bool *found);
/* Replaces `key` with the next larger one. */
STATUS diskmap_next(diskmap *m, buf *key, buf *value, bool *found);
STATUS diskmap_has_any(diskmap *m, bool *any);
void diskmap_free(diskmap *m);
