/* Going through the chunks of many snapshots of one vault, without reading again what they have in common. */
#pragma once

#include "client/read/history.h"
#include "client/read/walk.h"

typedef status chunk_visitor(void *context, const entry *file, const extent *chunk);
/* Of the step's file. `finished` is as in a file_cursor. */
STATUS walk_file_chunks(const walk_step *step, diskmap *finished, chunk_visitor *visit, void *context);

/* The caller sets the first group of fields, and leaves the rest zero. */
typedef struct {
    /* If it returns ERR_DAMAGED, `damaged` gets the file, and the walk goes on with the next. */
    chunk_visitor *visit;
    status (*damaged)(void *context, const char *path);
    void *context;
    bool enters_every_directory; /* also one that an earlier snapshot had, so that its damage is told again */
    const history_item *following; /* may be set before each snapshot, to the one that will come after it */

    object_reader objects;
    diskmap seen; /* the directories and the recipes that need no second look */
} chunk_walk;
void chunk_walk_free(chunk_walk *walk);

/* A summary that the member could read, and that is not open, counts as damage at "/". */
STATUS chunk_walk_snapshot(chunk_walk *walk, const history_item *item);
