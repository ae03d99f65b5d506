/* Working sets that may be as large as the repository. They live in a fixed amount of memory and spill
 * to an unnamed temporary file. Zero one to start; none is thread-safe. */
#pragma once

#include "base/bytes.h"

/* A sorted map from bytes to bytes. */
typedef struct {
    struct sqlite3 *db;
    struct sqlite3_stmt *statements[4];
} diskmap;

STATUS diskmap_put(diskmap *m, span key, span value);
/* Adds the key to a set, and says whether it was new. */
STATUS diskmap_add(diskmap *m, span key, bool *added);
/* `value` may be NULL. */
STATUS diskmap_get(diskmap *m, span key, buf *value, bool *found);
/* Replaces `key` with the next larger one. */
STATUS diskmap_next(diskmap *m, buf *key, buf *value, bool *found);
void diskmap_free(diskmap *m);

/* A set of (group, number) pairs, compact where the numbers of a group are dense. */
typedef struct {
    diskmap spilled;
    struct bitset_page *pages;
} bitset;

/* `was_set` may be NULL. */
STATUS bitset_add(bitset *s, int64_t group, int64_t number, bool *was_set);
STATUS bitset_has(bitset *s, int64_t group, int64_t number, bool *is_set);
void bitset_free(bitset *s);
