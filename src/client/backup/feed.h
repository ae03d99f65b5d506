/* The first half of the pipeline. One thread feeds it entries and bytes, and waits when it is ahead.
 * Workers take them in batches: they read small files, fingerprint chunks, and compress the new ones.
 * Every call returns the pipeline's first failure, whichever thread had it. */
#pragma once

#include "client/backup/parcels.h"

typedef struct feed feed;
STATUS feed_start(conveyor *c, feed **out);
/* Waits for the work, or drops it if `result` is a failure, and frees `f`. */
STATUS feed_finish(feed *f, status result);

STATUS feed_begin(feed *f, const beginning *b);
STATUS feed_end(feed *f, ending how);
/* The steps of a file of about that size, which a worker makes. */
STATUS feed_defer(feed *f, deferred *job, size_t size);

/* The contents of the file that has begun: */
STATUS feed_extent(feed *f, span encoded);
STATUS feed_bytes(feed *f, span bytes);
STATUS feed_hole(feed *f, uint64_t size);
/* Where to read up to `size` bytes to. feed_filled says how many came. */
uint8_t *feed_room(feed *f, size_t *size);
STATUS feed_filled(feed *f, size_t size);
