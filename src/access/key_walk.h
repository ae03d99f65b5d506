/* Going back through a vault's epochs, from one key state to the one before.
 *
 * An owner can sign a record whose state or link is garbage. An admin mends that with a *bridge*: a link that
 * has the states of several earlier epochs, its *anchors*. An epoch below a bridge that none of them leads to
 * has been given up. */
#pragma once

#include "access/record.h"

/* Zero it, and then start it. */
typedef struct {
    uint32_t epoch;
    bool has_state; /* false if that epoch was given up */
    key_state state;
    buf anchors;
    uint32_t bridged_below;
} key_walk;
void key_walk_free(key_walk *walk);

/* It keeps the anchors that it has met. */
void key_walk_start(key_walk *walk, uint32_t epoch, const key_state *state);
/* Moves to the epoch before, which must exist. ERR_DAMAGED if the link is broken and no bridge lies above it;
 * the walk then stays where it is. */
STATUS key_walk_step(key_walk *walk, const chain *records);
/* Goes on as if the record of that epoch had a bridge with these anchors. */
void key_walk_add_bridge(key_walk *walk, uint32_t epoch, span anchors);

/* Appends one in its stored form. */
void anchors_add(buf *anchors, uint32_t epoch, const key_state *state);
/* False if there is none for that record's epoch that matches it. */
bool anchors_find(span anchors, const record *r, key_state *state);
