/* What passes between the two halves of a promotion. The server's half reads and writes the copy's stores,
 * and the client's half has the keys. */
#pragma once

#include "access/record.h"
#include "access/roster_archive.h"
#include "access/suspension.h"

/* The copy's own rosters are in the pool with those of everyone else, and have this source. */
#define SOURCE_COPY "the copy"

/* What a copy holds. It starts zeroed. */
typedef struct {
    team_roster *roster;
    VEC(chain) vaults;           /* those that verify */
    VEC(suspension) suspensions; /* the current statement about each slot that has one */
    size_t damaged_vaults;
} copy_contents;
void copy_contents_free(copy_contents *copy);

/* What a promotion adds to it, in one entry. It starts zeroed. */
typedef struct {
    buf rosters;       /* those after the copy's, in order, each as a blob */
    team_roster *last; /* the last of those */
    buf keyrings;      /* for that one, each as a blob */
    VEC(suspension) suspensions;
} promotion_entry;
void promotion_entry_free(promotion_entry *entry);
