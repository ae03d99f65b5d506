/* Turns entries and their bytes into chunks. One thread gives it those, and waits whenever it is ahead.
 * Workers take them in batches: they read small files, fingerprint the chunks, look them up, group and
 * compress the new ones, and hand all to the uploader. Every call returns the first failure, whichever thread
 * had it. */
#pragma once

#include "client/backup/writer/uploader.h"

typedef struct pipeline pipeline;

/* For the writer. */

STATUS pipeline_start(const pipeline_config *config, pipeline **out);
/* Waits for the work, or drops it if `result` is a failure. Frees the pipeline. */
STATUS pipeline_finish(pipeline *p, status result);

/* For a source. */

STATUS pipeline_begin_entry(pipeline *p, const entry_start *start);
STATUS pipeline_end_entry(pipeline *p, entry_outcome outcome);
/* Both at once, for an entry with nothing in it. */
STATUS pipeline_add_entry(pipeline *p, const entry_start *start, entry_outcome outcome);
/* A whole file of about that size, which a worker will read. */
STATUS pipeline_defer_file(pipeline *p, deferred_file *file, size_t size);
/* Lets a source that is waiting for input notice a failure. */
STATUS pipeline_status(pipeline *p);

/* The contents of the file that has begun. */

STATUS pipeline_add_bytes(pipeline *p, span bytes);
STATUS pipeline_add_zeros(pipeline *p, size_t count);
STATUS pipeline_add_hole(pipeline *p, uint64_t size);
/* An extent that the vault holds already, as extent_write encodes it. It ends the chunk of any bytes before
 * it. */
STATUS pipeline_add_extent(pipeline *p, span encoded);
/* Saves the copy that pipeline_add_bytes makes. It returns where to read up to `*size` bytes to, and may
 * lower that number. pipeline_filled then says how many came. */
uint8_t *pipeline_room(pipeline *p, size_t *size);
STATUS pipeline_filled(pipeline *p, size_t size);
