/* Reads the blobs of files ahead of need, in batches. They are taken in the order in which they were asked
 * for. One thread makes all these calls. */
#pragma once

#include "client/restic/readers.h"

typedef struct fetch_task fetch_task;

/* All but `readers` starts as zero. */
typedef struct {
    reader_pool *readers;
    fetch_task *first, *last; /* a list. Only the last may not have been submitted yet */
    fetch_task *spare;
    size_t count, bytes; /* of the list */
} blob_fetcher;
void blob_fetcher_free(blob_fetcher *f);

void blob_fetcher_ask(blob_fetcher *f, const digest *id);
/* Has the next blob read without waiting for others to join it. */
void blob_fetcher_hurry(blob_fetcher *f);
/* Whether blobs should be taken before more are asked for. */
bool blob_fetcher_is_full(const blob_fetcher *f);
/* Whether the next blob can be taken without waiting. */
bool blob_fetcher_is_ready(const blob_fetcher *f);
/* Borrows the next blob until blob_fetcher_drop. ERR_DAMAGED is about this blob alone. */
STATUS blob_fetcher_await(blob_fetcher *f, span *out);
void blob_fetcher_drop(blob_fetcher *f);
