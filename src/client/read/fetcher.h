/* Turns extents into checked bytes: fetches packages in batches, on several threads, opens each with its
 * stub, and compares the result with the fingerprint. A chunk that fails is reported to the server, so that
 * no later backup uses it. */
#pragma once

#include "client/read/walk.h"

typedef struct {
    extent x;
    void *owner;     /* the caller's, for `deliver` to find the file by */
    uint64_t offset; /* of the extent in its file */
    /* Set by the time of `deliver`: */
    span data;         /* empty for a hole, and for a chunk that failed */
    const char *fault; /* NULL if the chunk is whole */
    bool stored_wrong; /* the package is just as it was uploaded, but does not hold the chunk */
} fetch_item;

/* The fault of every item that comes after the first failure, of any kind. */
extern const char fetch_stopped[];
/* It is called once for every item. */
typedef status fetch_sink(void *context, const fetch_item *item);

typedef struct fetcher fetcher;
/* With `ordered`, items are delivered one at a time as they were added; otherwise from several threads. */
fetcher *fetcher_new(vault *v, bool ordered, fetch_sink *deliver, void *context);
/* Says, before the first item, about how many bytes will follow, so that connections can open while the
 * caller reads metadata. */
void fetcher_expect(fetcher *f, uint64_t bytes);
STATUS fetcher_add(fetcher *f, const extent *x, void *owner, uint64_t offset);
/* Adds all the extents of the step's file, without an owner. */
STATUS fetcher_add_file(fetcher *f, const walk_step *step);
/* Waits until all that was added has been delivered. */
STATUS fetcher_drain(fetcher *f);
void fetcher_free(fetcher *f);
DEFINE_OWNED(fetcher, fetcher_free)
