#include "crypto/recent_set.h"

#include <sodium.h>

enum { LEAST_SLOTS = 1 << 10, MOST_SLOTS = 1 << 19 };

void recent_set_free(recent_set *set) {
    free(set->slots);
    *set = (recent_set){0};
}

static bool is_free(const recent_hash *slot) {
    return slot->halves[0] == 0 && slot->halves[1] == 0;
}

static recent_hash *slot_for(const recent_set *set, const recent_hash *hash) {
    size_t i = (size_t)hash->halves[0] & (set->capacity - 1);
    while (!is_free(&set->slots[i]) && memcmp(&set->slots[i], hash, sizeof *hash) != 0)
        i = (i + 1) & (set->capacity - 1);
    return &set->slots[i];
}

static void make_room(recent_set *set) {
    if (set->capacity == MOST_SLOTS) {
        memset(set->slots, 0, set->capacity * sizeof *set->slots);
        set->count = 0;
        return;
    }
    recent_set old = *set;
    if (old.capacity == 0)
        randombytes_buf(set->key, sizeof set->key);
    set->capacity = GREATER(2 * old.capacity, (size_t)LEAST_SLOTS);
    set->slots = xcalloc(set->capacity, sizeof *set->slots);
    for (size_t i = 0; i < old.capacity; i++)
        if (!is_free(&old.slots[i]))
            *slot_for(set, &old.slots[i]) = old.slots[i];
    free(old.slots);
}

bool recent_set_add(recent_set *set, span bytes) {
    if (2 * set->count >= set->capacity)
        make_room(set);
    recent_hash hash;
    crypto_shorthash_siphashx24((uint8_t *)hash.halves, bytes.p, bytes.n, set->key);
    recent_hash *slot = slot_for(set, &hash);
    if (!is_free(slot))
        return false;
    *slot = hash;
    set->count++;
    return true;
}
