#include "server/block_cache.h"

#include "base/clock.h"
#include "base/threads.h"
#include "format/container.h"

#define BLOCK_BYTES (64 * KIB)
/* A read that lacks this much is worth a request by itself, and is spared the copying. */
#define LARGE_READ (512 * KIB)
enum {
    MAX_BLOCKS = BLOCK_CACHE_BYTES / BLOCK_BYTES,
    MAX_BLOBS = 1024,
    MAX_BLOCKS_PER_READ = MAX_BLOCKS / 4,
    /* How far to read ahead: at a blob's second small read, and at most. */
    FIRST_WINDOW = 256 * KIB / BLOCK_BYTES,
    WINDOW_FACTOR = 8,
    MAX_WINDOW = CONTAINER_TARGET / BLOCK_BYTES,
    /* Blocks that were read ahead and are not used yet may take this much. One read gets a share of what is
     * left of it, so the more blobs are being merged, the shorter their windows. */
    MAX_AWAITED = MAX_BLOCKS * 3 / 4,
    SHARES_OF_ROOM = 6,
    /* After this many ticks, nobody is thought to wait for such a block any more. */
    AWAITED_TICKS = 2 * MAX_BLOCKS,
};

typedef struct cached_block {
    struct cached_blob *blob; /* NULL once it has left the cache. Its last user then frees it */
    size_t index;             /* in the blob */
    enum { BLOCK_LOADING, BLOCK_READY, BLOCK_FAILED } state;
    size_t users;
    double loaded_at;
    uint64_t loaded_tick, last_use;
    bool was_used;
    uint8_t *bytes;
} cached_block;

typedef struct cached_blob {
    digest vault;
    blob_name name;
    double used_at;
    size_t window; /* in blocks, for the next read that lacks something */
    size_t block_count;
    cached_block *blocks[]; /* NULL for those that are not there */
} cached_blob;

/* The blocks from `first` up to, but without, `end`. */
typedef struct {
    size_t first, end;
} block_span;

static size_t blocks_for(uint64_t bytes) {
    return (size_t)((bytes + BLOCK_BYTES - 1) / BLOCK_BYTES);
}

/* Dropping blocks and blobs. The lock is held. */

static void free_if_abandoned(block_cache *cache, cached_block *block) {
    if (block->users > 0 || block->blob)
        return;
    vec_add(&cache->free_slots, block->bytes);
    free(block);
}

static void drop_block_at(block_cache *cache, size_t i) {
    cached_block *block = cache->blocks.at[i];
    cache->blocks.n--;
    cache->blocks.at[i] = cache->blocks.at[cache->blocks.n];
    block->blob->blocks[block->index] = NULL;
    block->blob = NULL;
    free_if_abandoned(cache, block);
}

static void drop_blob_at(block_cache *cache, size_t i) {
    cached_blob *blob = cache->blobs.at[i];
    for (size_t k = cache->blocks.n; k > 0; k--)
        if (cache->blocks.at[k - 1]->blob == blob)
            drop_block_at(cache, k - 1);
    cache->blobs.n--;
    cache->blobs.at[i] = cache->blobs.at[cache->blobs.n];
    free(blob);
}

static void drop_expired(block_cache *cache, double now) {
    for (size_t i = cache->blocks.n; i > 0; i--) {
        const cached_block *block = cache->blocks.at[i - 1];
        if (block->state == BLOCK_FAILED || now - block->loaded_at > BLOCK_CACHE_SECONDS)
            drop_block_at(cache, i - 1);
    }
    for (size_t i = cache->blobs.n; i > 0; i--)
        if (now - cache->blobs.at[i - 1]->used_at > BLOCK_CACHE_SECONDS)
            drop_blob_at(cache, i - 1);
    if (cache->free_slots.n == MAX_BLOCKS) {
        free(TAKE(cache->memory));
        cache->free_slots.n = 0;
    }
}

static bool is_awaited(const block_cache *cache, const cached_block *block) {
    return !block->was_used && cache->ticks - block->loaded_tick < AWAITED_TICKS;
}

/* A merge has no more use for the blocks that it has passed, so those that it has yet to reach go last. */
static bool goes_before(const block_cache *cache, const cached_block *a, const cached_block *b) {
    if (is_awaited(cache, a) != is_awaited(cache, b))
        return is_awaited(cache, b);
    return a->last_use < b->last_use;
}

/* False if too many blocks are in use. */
static bool make_room(block_cache *cache, size_t count) {
    if (!cache->memory) {
        cache->memory = xrealloc(NULL, BLOCK_CACHE_BYTES);
        for (size_t i = MAX_BLOCKS; i > 0; i--)
            vec_add(&cache->free_slots, cache->memory + (i - 1) * BLOCK_BYTES);
    }
    while (cache->free_slots.n < count) {
        cached_block **victim = NULL;
        vec_each (block, &cache->blocks)
            if ((*block)->users == 0 && (!victim || goes_before(cache, *block, *victim)))
                victim = block;
        if (!victim)
            return false;
        drop_block_at(cache, (size_t)(victim - cache->blocks.at));
    }
    return true;
}

static cached_blob *find_or_add_blob(block_cache *cache, const digest *vault, const blob_row *row) {
    size_t oldest = 0;
    for (size_t i = 0; i < cache->blobs.n; i++) {
        cached_blob *blob = cache->blobs.at[i];
        if (strcmp(blob->name.s, row->name.s) == 0 && digest_equal(&blob->vault, vault) &&
            blob->block_count == blocks_for(row->size))
            return blob;
        if (blob->used_at < cache->blobs.at[oldest]->used_at)
            oldest = i;
    }
    if (cache->blobs.n == MAX_BLOBS)
        drop_blob_at(cache, oldest);
    cached_blob *blob = xcalloc(1, sizeof *blob + blocks_for(row->size) * sizeof(cached_block *));
    *blob = (cached_blob){.vault = *vault, .name = row->name, .block_count = blocks_for(row->size)};
    vec_add(&cache->blobs, blob);
    return blob;
}

/* One read. */

typedef struct {
    block_cache *cache;
    const blob_range *range;
    block_span lacking; /* from the first block that is wanted and not there to the last */
    size_t lacking_bytes;
    block_span to_load;
    /* For each block of the blob: */
    cached_block **held; /* if this read is among its users */
    bool *is_own;        /* whether this read loads it */
} cached_read;

static void cached_read_free(cached_read *read) {
    LOCK(&read->cache->lock);
    for (size_t i = 0; i < blocks_for(read->range->blob->size); i++) {
        cached_block *block = read->held[i];
        if (!block)
            continue;
        block->users--;
        free_if_abandoned(read->cache, block);
    }
    free(read->held);
    free(read->is_own);
}

/* The part of a wanted stretch that lies in one block. */
typedef struct {
    size_t block, offset, n;
    uint8_t *to;
} range_part;

typedef struct {
    size_t stretch, done; /* that many bytes of that stretch */
    uint64_t passed;      /* bytes of the range */
} range_cursor;

static bool next_part(const blob_range *range, range_cursor *at, range_part *out) {
    for (; at->stretch < range->count; at->stretch++) {
        const store_stretch *stretch = &range->stretches[at->stretch];
        if (stretch->to && at->done < stretch->n) {
            uint64_t offset = range->offset + at->passed + at->done;
            *out = (range_part){.block = (size_t)(offset / BLOCK_BYTES),
                                .offset = (size_t)(offset % BLOCK_BYTES),
                                .to = stretch->to + at->done};
            out->n = LESSER(stretch->n - at->done, BLOCK_BYTES - out->offset);
            at->done += out->n;
            return true;
        }
        at->passed += stretch->n;
        at->done = 0;
    }
    return false;
}

/* Holds the wanted blocks that are there, and notes what is lacking. */
static void hold_wanted(cached_read *read, const cached_blob *blob) {
    range_cursor at = {0};
    range_part part;
    while (next_part(read->range, &at, &part)) {
        cached_block *block = blob->blocks[part.block];
        if (!block) {
            if (read->lacking_bytes == 0)
                read->lacking.first = part.block;
            read->lacking.end = part.block + 1;
            read->lacking_bytes += part.n;
        } else if (!read->held[part.block]) {
            read->held[part.block] = block;
            block->users++;
            block->was_used = true;
            block->last_use = read->cache->uses;
        }
    }
}

static size_t share_of_room(const block_cache *cache) {
    size_t awaited = 0;
    vec_each (block, &cache->blocks)
        awaited += is_awaited(cache, *block);
    return awaited < MAX_AWAITED ? (MAX_AWAITED - awaited) / SHARES_OF_ROOM : 0;
}

/* By up to that many blocks on each side, and not beyond one that is there. */
static block_span widen(const cached_blob *blob, block_span blocks, size_t behind, size_t ahead) {
    for (; behind > 0 && blocks.first > 0 && !blob->blocks[blocks.first - 1]; behind--)
        blocks.first--;
    for (; ahead > 0 && blocks.end < blob->block_count && !blob->blocks[blocks.end]; ahead--)
        blocks.end++;
    return blocks;
}

/* Returns false if the read had better go to the store as it is.
 *
 * A pack has each object before those that refer to it. So a client that follows a path, and asks for one
 * object at a time, mostly wants next what lies shortly before. A walk goes both ways. */
static bool choose_blocks(cached_read *read, cached_blob *blob) {
    bool is_pack = read->range->blob->vault != 0;
    if (is_pack && read->range->count == 1 && read->lacking_bytes < BLOCK_BYTES && !blob->window) {
        read->to_load = widen(blob, read->lacking, FIRST_WINDOW, 0);
        blob->window = FIRST_WINDOW;
        return true;
    }
    if (!is_pack && read->lacking_bytes >= LARGE_READ)
        return false;
    size_t window = LESSER(blob->window, share_of_room(read->cache));
    blob->window = blob->window ? LESSER(blob->window * WINDOW_FACTOR, (size_t)MAX_WINDOW) : FIRST_WINDOW;
    read->to_load = widen(blob, read->lacking, is_pack ? window : 0, window);
    return is_pack || window > 0;
}

static bool claim_blocks(cached_read *read, cached_blob *blob) {
    block_cache *cache = read->cache;
    size_t count = read->to_load.end - read->to_load.first;
    if (count > MAX_BLOCKS_PER_READ || !make_room(cache, count))
        return false;
    for (size_t i = read->to_load.first; i < read->to_load.end; i++) {
        if (blob->blocks[i])
            continue;
        cached_block *block = xcalloc(1, sizeof *block);
        cache->free_slots.n--;
        cache->ticks++;
        *block = (cached_block){.blob = blob,
                                .index = i,
                                .bytes = cache->free_slots.at[cache->free_slots.n],
                                .state = BLOCK_LOADING,
                                .users = 1,
                                .loaded_at = blob->used_at,
                                .loaded_tick = cache->ticks,
                                .last_use = cache->uses,
                                .was_used = i >= read->lacking.first && i < read->lacking.end};
        blob->blocks[i] = block;
        vec_add(&cache->blocks, block);
        read->held[i] = block;
        read->is_own[i] = true;
    }
    return true;
}

/* Returns whether the read now holds all the blocks that it wants. */
static bool begin_read(cached_read *read, const digest *vault) {
    block_cache *cache = read->cache;
    LOCK(&cache->lock);
    double now = clock_seconds();
    drop_expired(cache, now);
    cached_blob *blob = find_or_add_blob(cache, vault, read->range->blob);
    blob->used_at = now;
    cache->uses++;
    hold_wanted(read, blob);
    if (read->lacking_bytes == 0)
        return true;
    cache->ticks++;
    return choose_blocks(read, blob) && claim_blocks(read, blob);
}

static STATUS load_own_blocks(const cached_read *read, store *data) {
    const blob_row *blob = read->range->blob;
    AUTO_FREE VEC(store_stretch) stretches = {0};
    for (size_t i = read->to_load.first; i < read->to_load.end; i++)
        *vec_push(&stretches) =
            (store_stretch){.to = read->is_own[i] ? read->held[i]->bytes : NULL,
                            .n = (size_t)LESSER(blob->size - i * BLOCK_BYTES, BLOCK_BYTES)};
    status result =
        store_read(data, blob->name.s, read->to_load.first * BLOCK_BYTES, stretches.at, stretches.n);

    LOCK(&read->cache->lock);
    for (size_t i = read->to_load.first; i < read->to_load.end; i++)
        if (read->is_own[i])
            read->held[i]->state = result == OK ? BLOCK_READY : BLOCK_FAILED;
    pthread_cond_broadcast(&read->cache->has_loaded);
    return result;
}

/* Returns whether all the blocks that it holds could be loaded, by whichever read. */
static bool await_blocks(const cached_read *read) {
    block_cache *cache = read->cache;
    LOCK(&cache->lock);
    for (size_t i = 0; i < blocks_for(read->range->blob->size); i++) {
        const cached_block *block = read->held[i];
        while (block && block->state == BLOCK_LOADING)
            pthread_cond_wait(&cache->has_loaded, &cache->lock);
        if (block && block->state == BLOCK_FAILED)
            return false;
    }
    return true;
}

/* A damaged catalog may place a piece anywhere. */
static bool lies_within_blob(const blob_range *range) {
    uint64_t end = range->offset;
    for (size_t i = 0; i < range->count; i++)
        end += range->stretches[i].n;
    return end <= range->blob->size && range->blob->size <= CONTAINER_MAX_BYTES;
}

status block_cache_read(block_cache *cache, store *data, const digest *vault, const blob_range *range,
                        bool *was_read) {
    *was_read = false;
    if (!lies_within_blob(range))
        return OK;
    size_t block_count = blocks_for(range->blob->size);
    SCOPED(cached_read) read = {.cache = cache,
                                .range = range,
                                .held = xcalloc(block_count + 1, sizeof(cached_block *)),
                                .is_own = xcalloc(block_count + 1, sizeof(bool))};
    if (!begin_read(&read, vault))
        return OK;
    /* A read waits for others only after its own loading, so no two wait for each other. */
    status result = read.lacking_bytes ? load_own_blocks(&read, data) : OK;
    if (result != OK)
        return is_missing_or_damaged(result) ? OK : result;
    *was_read = await_blocks(&read);

    range_cursor at = {0};
    range_part part;
    while (*was_read && next_part(range, &at, &part))
        memcpy(part.to, read.held[part.block]->bytes + part.offset, part.n);
    return OK;
}

void block_cache_expire(block_cache *cache, double now) {
    LOCK(&cache->lock);
    drop_expired(cache, now);
}

void block_cache_clear(block_cache *cache) {
    LOCK(&cache->lock);
    while (cache->blobs.n)
        drop_blob_at(cache, 0);
}

void block_cache_free(block_cache *cache) {
    block_cache_clear(cache);
    free(cache->blobs.at);
    free(cache->blocks.at);
    free(cache->free_slots.at);
    free(cache->memory);
}
