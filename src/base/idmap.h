/* A hash table in memory, from digests to pointers that are not NULL. Not thread-safe. */
#pragma once

#include "base/bytes.h"

typedef struct {
    digest key;
    void *value;
} idmap_slot;

typedef struct {
    idmap_slot *slots;
    size_t n, cap;
    uint64_t multiplier;
} idmap;

void *idmap_get(const idmap *m, const digest *key);
void idmap_put(idmap *m, const digest *key, void *value);
void idmap_remove(idmap *m, const digest *key);
/* Frees the table, not the values. */
void idmap_free(idmap *m);
