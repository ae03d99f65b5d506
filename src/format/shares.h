/* What the sites of a dispersal hold in place of a blob: a share of it, or a whole copy.
 *
 * A blob is cut into stripes, and a stripe into K payloads. Reed-Solomon adds N - K more. A share has one
 * payload of each stripe, and each lies in a block with the blob's size and a checksum. The checksum also
 * covers the blob's name and the block's place, so a block that is whole but out of place counts as bad. */
#pragma once

#include "base/bytes.h"

enum { MAX_SITES = 16 };
enum { SHARE_BLOCK = 4096, SHARE_PAYLOAD = SHARE_BLOCK - 12, COPY_TRAILER = 8 };

/* Any `need` of the `count` shares give the blob. */
typedef struct {
    size_t need, count;
} share_code;

/* One bit for each share, or for each site. */
typedef uint32_t site_set;
static inline site_set site_bit(size_t index) {
    return (site_set)1 << index;
}
static inline bool site_set_has(site_set set, size_t index) {
    return (set & site_bit(index)) != 0;
}
static inline size_t site_set_size(site_set set) {
    return (size_t)__builtin_popcount(set);
}

static inline size_t stripe_bytes(share_code code) {
    return code.need * SHARE_PAYLOAD;
}
/* An empty blob has one too. */
size_t stripe_count(share_code code, uint64_t blob_size);

/* Replaces the contents of the `count` buffers. The blob is the parts, and is smaller than 4 GiB. */
void shares_encode(share_code code, const char *name, const span *parts, size_t part_count,
                   buf *const *shares);

/* What the checksums of one share start from. */
uint64_t share_seed(share_code code, const char *name, size_t share);
/* Whether these SHARE_BLOCK bytes are that share's block of that stripe. If so, it gives the blob's size. */
bool share_block_is_good(uint64_t seed, size_t stripe, const uint8_t *block, uint32_t *blob_size);

/* Set `code`, and leave the rest zero. It keeps the tables for the shares that it last used. */
typedef struct {
    share_code code;
    site_set prepared_for;
    uint8_t tables[32 * MAX_SITES * MAX_SITES / 4]; /* enough for K times the lesser of K and N - K */
    uint8_t rebuilt[MAX_SITES / 2][SHARE_PAYLOAD];
} stripe_decoder;
/* `blocks` has NULL for each share that is not at hand, and at least `need` others. It points `payloads` at
 * the stripe's bytes, in the blocks or in the decoder. */
void stripe_decode(stripe_decoder *decoder, const uint8_t *const *blocks, const uint8_t **payloads);

/* Appends the blob that these whole shares give, with zeros where too few have a good block. `shares` has one
 * for each share's number, which is empty if it is not at hand. Returns whether nothing was lacking. */
bool shares_join(share_code code, const char *name, const span *shares, size_t max, buf *out);

/* A whole copy is the blob and a checksum, which also covers its name. */
void copy_encode(const char *name, const span *parts, size_t part_count, buf *out);
/* False if the copy is bad. */
bool copy_decode(const char *name, span copy, span *blob);
