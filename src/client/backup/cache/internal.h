/* The insides of a cache, for the files of this folder. */
#pragma once

#include "base/threads.h"
#include "client/backup/cache/cache.h"

#include <sodium.h>

/* The next two structs are stored as they are, so a change to them takes a new CHUNK_CACHE_FILE. */
typedef struct {
    uint8_t checksum[crypto_shorthash_BYTES]; /* of all the rest */
    uint8_t is_object;
    digest key; /* a chunk's fingerprint, or what cache_object_key gives */
    digest id;  /* of the package or the object */
    union {
        struct {
            caont_stub stub;
            mle_key mle;
        };
        object_salt salt;
    };
    /* An item of release 1.0 ends here, and that release passes over longer ones. The rest is for chunks. */
    uint8_t is_hint;
    uint8_t size[4], bundle_size[4], offset[4];
} cache_item;
DEFINE_WIPED(cache_item)

typedef struct {
    uint64_t prune_count, damage; /* the vault's, when the items were last known to be right */
    run_token token;
} cache_header;

struct cache {
    pthread_mutex_t lock;
    char *directory;
    char *file;       /* NULL if the database is a temporary one */
    int directory_fd; /* holds the lock that keeps other backups from the file */
    chunk_cache *db;
    cache_header header;
    uint8_t format; /* the repository's */
    bool is_new;
    bool is_open; /* so a failure is no longer mended by starting afresh */
    atomic_bool warned;
    /* Items hold the keys to chunks. So a member who may not read the vault keeps only those of each job's
     * last snapshot, and `use` marks them. */
    bool drops_unused;
    chunk_cache_use use;
    double opened_at, saved_at;
    uint64_t generation; /* see cache_generation */
    /* A Bloom filter of the keys, which saves lookups. It is NULL unless the cache was empty when it was
     * opened. */
    uint8_t *filter;
};

/* False if the bytes are damaged. */
bool cache_item_decode(span bytes, cache_item *out);
/* Of a chunk. The size is 0 in an item that was written in format 1. */
extent cache_item_extent(const cache_item *item);
void cache_save_header(cache *c);
/* The caller holds the lock. */
void cache_save_if_due(cache *c);
