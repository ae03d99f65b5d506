/* Which snapshots an object is the top of. A snapshot counts as opened when that object is handed out, so a
 * client cannot hide it by skipping the summary, and a listing of snapshots opens none. It is thread-safe. */
#pragma once

#include "base/idmap.h"
#include "catalog/position.h"
#include "catalog/snapshots.h"

#include <pthread.h>

/* Zero it to start. */
typedef struct {
    pthread_mutex_t lock; /* whoever holds it does not wait for the catalog */
    idmap vaults;
    size_t snapshots;     /* in all of them */
    size_t largest_load;  /* the most that were added at once */
    int64_t renumberings; /* of the catalog whose serials these are */
    journal_line line;
} tree_index;
void tree_index_free(tree_index *index);

typedef struct {
    catalog *catalog;
    const journal_position *position; /* at which the serials were looked up */
    int64_t vault;
    const serials *objects;
    /* Snapshots of equal trees have one top. If this is the summary of one of them, the others are left out.
     */
    int64_t summary;
} tree_query;
/* Replaces the contents of `out` with the ids of the vault's snapshots whose top is among the objects. */
STATUS tree_index_find(tree_index *index, const tree_query *query, digests *out);
