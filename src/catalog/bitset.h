/* A set of (group, number) pairs that may be as large as the repository. It is compact where the numbers of a
 * group are dense, and spills to a temporary file. Zero it to start. It is not thread-safe. */
#pragma once

#include "catalog/diskmap.h"

typedef struct {
    diskmap spilled;
    struct bitset_page *pages;
} bitset;

/* `was_set` may be NULL. */
STATUS bitset_add(bitset *s, int64_t group, int64_t number, bool *was_set);
STATUS bitset_has(bitset *s, int64_t group, int64_t number, bool *is_set);
void bitset_free(bitset *s);
