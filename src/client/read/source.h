/* Opens a vault's objects for one walk. It keeps track of what a depth-first walk will ask for next and
 * fetches ahead, more while that pays and less when it does not. */
#pragma once

#include "base/diskmap.h"
#include "base/idmap.h"
#include "client/vault.h"

#include <stdatomic.h>

typedef struct {
    vault *v;
    prefetch_mode mode;
    /* If set, sees each object that is opened. `place` is a directory object's, and otherwise NULL. */
    status (*watch)(void *context, const digest *id, const object *o, const digest *place);
    void *context;
    bool reads_all; /* the walk will skip nothing, so fetching ahead pays from the start */
    size_t held;    /* by the cursors that read from it */

    digests expected; /* the last comes first */
    size_t budget, used;
    buf reply, body;
    spans stored;
    idmap fetched;
    codec codec;
    atomic_bool cannot_report;
} source;
void source_free(source *src);

/* ERR_DAMAGED if it is missing, does not open or is not what the id says. */
STATUS source_get(source *src, const digest *id, const digest *place, object *out);
/* Says that these will be asked for next, in this order. */
void source_expect(source *src, const digest *ids, size_t count);
