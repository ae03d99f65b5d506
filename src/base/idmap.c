#include "base/idmap.h"

#include <sodium.h>

/* The slot at which the search for a key starts. The multiplier is secret, so that nobody can choose ids that
 * share a slot. */
static size_t home(const idmap *m, const digest *key) {
    uint64_t words[4], mixed = 0;
    memcpy(words, key, sizeof words);
    for (size_t i = 0; i < COUNT(words); i++)
        mixed = ((mixed >> 29) ^ mixed ^ words[i]) * m->multiplier;
    return (size_t)(mixed >> (64 - __builtin_ctzll(m->cap)));
}

static idmap_slot *slot_for(const idmap *m, const digest *key) {
    size_t i = home(m, key);
    while (m->slots[i].value && !digest_equal(&m->slots[i].key, key))
        i = (i + 1) & (m->cap - 1);
    return &m->slots[i];
}

void *idmap_get(const idmap *m, const digest *key) {
    return m->cap ? slot_for(m, key)->value : NULL;
}

static void grow(idmap *m) {
    idmap old = *m;
    m->cap = old.cap ? old.cap * 2 : 64;
    m->slots = xcalloc(m->cap, sizeof *m->slots);
    randombytes_buf(&m->multiplier, sizeof m->multiplier);
    m->multiplier |= 1;
    for (size_t i = 0; i < old.cap; i++)
        if (old.slots[i].value)
            *slot_for(m, &old.slots[i].key) = old.slots[i];
    free(old.slots);
}

void idmap_put(idmap *m, const digest *key, void *value) {
    if (m->n * 2 >= m->cap)
        grow(m);
    idmap_slot *slot = slot_for(m, key);
    if (!slot->value)
        m->n++;
    *slot = (idmap_slot){.key = *key, .value = value};
}

void idmap_remove(idmap *m, const digest *key) {
    if (!idmap_get(m, key))
        return;
    size_t gap = (size_t)(slot_for(m, key) - m->slots);
    size_t mask = m->cap - 1;
    /* A search stops at an empty slot, so each key whose search passes the gap moves back into it. */
    for (size_t i = (gap + 1) & mask; m->slots[i].value; i = (i + 1) & mask) {
        size_t from_home = (i - home(m, &m->slots[i].key)) & mask;
        size_t from_gap = (i - gap) & mask;
        if (from_home >= from_gap) {
            m->slots[gap] = m->slots[i];
            gap = i;
        }
    }
    m->slots[gap].value = NULL;
    m->n--;
}

void idmap_free(idmap *m) {
    free(m->slots);
    *m = (idmap){0};
}
