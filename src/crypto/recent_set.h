/* A set of byte strings that keeps only the last quarter of a million or fewer, in at most 8 MiB. It saves
 * the work for what was met before, where doing that again is harmless. It stores keyed hashes of 128 bits,
 * so nobody can make it take one string for another. Zero it to start. It is not thread-safe. */
#pragma once

#include "base/bytes.h"

typedef struct {
    uint64_t halves[2];
} recent_hash;

typedef struct {
    uint8_t key[16];
    recent_hash *slots;
    size_t count, capacity;
} recent_set;
void recent_set_free(recent_set *set);

/* False if it had the string already. */
bool recent_set_add(recent_set *set, span bytes);
