/* Turns extents into checked bytes on one thread: downloads their packages, each once, opens them with their
 * stubs, expands them, and compares each chunk with its fingerprint. */
#pragma once

#include "client/vault.h"
#include "crypto/sha256.h"
#include "protocol/reading.h"

typedef struct {
    extent x;
    void *owner;     /* the caller's, to find the file by */
    uint64_t offset; /* of the extent in its file */
    /* The outcome: */
    span data;           /* empty for a hole, and for a chunk that failed */
    const char *fault;   /* NULL if the chunk is whole */
    bool stored_wrong;   /* the package is just as it was uploaded, but does not hold the chunk */
    bool is_substituted; /* the chunk came from `source` instead */
    extent source;
    size_t package; /* the reader's own: its number in the download */
} fetch_item;
typedef VEC(fetch_item) fetch_items;

/* Consecutive items. */
typedef struct {
    fetch_item *at;
    size_t n;
} item_group;

static inline bool item_is_chunk(const fetch_item *item) {
    return item->x.kind == EXTENT_CHUNK;
}

/* At least the size of the contents of some chunks' packages. Zero it to start. */
typedef struct {
    size_t bytes;
    extent last_bundle;
} package_tally;
/* Whether the chunk is in the bundle that was counted last. */
bool package_tally_has(const package_tally *tally, const extent *x);
void package_tally_add(package_tally *tally, const extent *x);

typedef struct {
    extent first; /* that named it */
    span content; /* once it is open */
    bool is_raw;
    const char *fault;
    bool stored_wrong;
} read_package;

/* The caller sets the first two fields, and leaves the rest zero. */
typedef struct {
    vault *v;
    /* Takes a chunk without hashing it if it is a whole package that was stored raw. The transform has then
     * proved that these are the bytes that the writer stored. */
    bool trusts_raw_packages;

    bool has_met_damage; /* a package came, and did not open */
    bool asks_to_verify; /* the caller may set it then */
    VEC(read_package) packages;
    digests ids;
    get_packages_reply reply;
    caont_jobs jobs;
    buf plain;
    sha256_jobs hashes;
    digests fingerprints;
    codec codec;
} chunk_reader;
void chunk_reader_free(chunk_reader *r);

/* The packages must fit into one reply. It numbers them in the order in which the items first name them. */
STATUS chunk_reader_download(chunk_reader *r, item_group items);
/* Gives each chunk its data or its fault. The group has all the items of some consecutive packages, and its
 * data holds until the next call. */
void chunk_reader_open(chunk_reader *r, item_group group);
/* Does both for as many of the items as fit, which is at least one, and shortens the group to those. */
STATUS chunk_reader_read_some(chunk_reader *r, item_group *items);
