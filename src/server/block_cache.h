/* What was read ahead from a remote store.
 *
 * Each backup's blobs are in the order of its walk. So reading an aged snapshot is a merge: every batch takes
 * a little from many blobs, and the next batch takes what follows. Reading that along saves a request for
 * each.
 *
 * Each vault has blocks of its own, so that timing does not tell one vault what another has read. */
#pragma once

#include "catalog/blobs.h"
#include "store/store.h"

#include <pthread.h>

#define BLOCK_CACHE_BYTES (32 * MIB)
/* A blob never changes, but one that was damaged may be put back. */
enum { BLOCK_CACHE_SECONDS = 60 };

/* Zero it to start. It is thread-safe. */
typedef struct {
    pthread_mutex_t lock;
    pthread_cond_t has_loaded;
    VEC(struct cached_blob *) blobs;
    VEC(struct cached_block *) blocks;
    /* All blocks lie in one allocation. If each thread allocated its own, their arenas would keep far more.
     */
    uint8_t *memory;
    VEC(uint8_t *) free_slots;
    uint64_t ticks; /* a clock that counts the blocks which were missing or read ahead */
    uint64_t uses;  /* and one that counts reads */
} block_cache;
void block_cache_free(block_cache *cache);

/* As for store_read. The first stretch and the last are not skipped ones. */
typedef struct {
    const blob_row *blob;
    uint64_t offset;
    const store_stretch *stretches;
    size_t count;
} blob_range;

/* Fills the stretches, unless `was_read` is false. The caller then reads them from the store: the range is
 * large or the first in its blob, or the cache has no room, or the blob is missing or damaged. */
STATUS block_cache_read(block_cache *cache, store *data, const digest *vault, const blob_range *range,
                        bool *was_read);
/* No later read gets anything that was asked of the store before this call. */
void block_cache_clear(block_cache *cache);
/* Frees what is too old at that time of clock_seconds. Each read does so too. */
void block_cache_expire(block_cache *cache, double now);
