/* Fetches and opens a vault's objects for one walk. It keeps track of what a depth-first walk will ask for
 * next and fetches ahead: more while most of that is used, and less when it is not. */
#pragma once

#include "base/idmap.h"
#include "catalog/diskmap.h"
#include "client/read/lookahead.h"
#include "protocol/reading.h"

#include <stdatomic.h>

/* The caller sets the first group of fields, and leaves the rest zero. */
typedef struct {
    vault *v;
    prefetch_mode mode;
    /* If set, sees each object that is opened. `place` is a directory object's, and otherwise NULL. */
    status (*watch)(void *context, const digest *id, const object *o, const digest *place);
    void *context;
    bool reads_all; /* the walk will skip nothing, so fetching ahead pays from the start */

    lookahead *ahead;        /* NULL unless object_reader_next_snapshot is used */
    size_t bytes_held;       /* by the cursors that read from it */
    digests expected;        /* a stack of what the walk will ask for */
    size_t budget;           /* of the last request, in bytes */
    get_objects_reply batch; /* the reply to it */
    idmap fetched;           /* an id to its piece in `batch` */
    size_t used;             /* how many of those pieces were asked for */
    buf body;
    codec codec;
    atomic_bool cannot_report;
} object_reader;
void object_reader_free(object_reader *objects);

/* ERR_DAMAGED if the object is missing, does not open or is not what the id says. ERR_NEWER if it is whole,
 * but from a later release. */
STATUS object_reader_get(object_reader *objects, const digest *id, const digest *place, object *out);
/* Says that these will be asked for next, in this order. */
void object_reader_expect(object_reader *objects, const digest *ids, size_t count);
/* For a walk that skips what it has met in earlier snapshots, before each snapshot. `following` is the root
 * of the one after it, or NULL. */
void object_reader_next_snapshot(object_reader *objects, const entry *root, const entry *following);
