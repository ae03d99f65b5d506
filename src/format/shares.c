#include "format/shares.h"

#include "crypto/sha256.h"

#include <isa-l/crc64.h>
#include <isa-l/erasure_code.h>

enum { CHECKED_BYTES = SHARE_PAYLOAD + sizeof(uint32_t) };

size_t stripe_count(share_code code, uint64_t blob_size) {
    return (size_t)GREATER((blob_size + stripe_bytes(code) - 1) / stripe_bytes(code), 1);
}

uint64_t share_seed(share_code code, const char *name, size_t share) {
    const uint8_t place[] = {(uint8_t)code.need, (uint8_t)code.count, (uint8_t)share};
    digest hash = SHA256_OF(SPAN_OF(place), span_text(name));
    reader in = reader_of(SPAN_OF(hash));
    return rd_u64(&in);
}

/* ISA-L takes pointers to changeable bytes even for those that it only reads. */
static uint8_t *as_source(const uint8_t *bytes) {
    union {
        const uint8_t *given;
        uint8_t *taken;
    } pointer = {.given = bytes};
    return pointer.taken;
}

static void finish_block(uint64_t seed, size_t stripe, uint32_t blob_size, uint8_t *block) {
    store_u32(block + SHARE_PAYLOAD, blob_size);
    uint64_t checksum = crc64_ecma_refl(seed + stripe, block, CHECKED_BYTES);
    store_u32(block + CHECKED_BYTES, (uint32_t)checksum);
    store_u32(block + CHECKED_BYTES + sizeof(uint32_t), (uint32_t)(checksum >> 32));
}

bool share_block_is_good(uint64_t seed, size_t stripe, const uint8_t *block, uint32_t *blob_size) {
    reader trailer = reader_of((span){.p = block + SHARE_PAYLOAD, .n = SHARE_BLOCK - SHARE_PAYLOAD});
    *blob_size = rd_u32(&trailer);
    return rd_u64(&trailer) == crc64_ecma_refl(seed + stripe, block, CHECKED_BYTES);
}

/* The rest of a blob that is given in parts. */
typedef struct {
    const span *parts;
    size_t count;
    size_t used; /* of the first part */
} part_cursor;

/* After the blob's end come zeros. */
static void take_payload(part_cursor *cursor, uint8_t *payload) {
    size_t filled = 0;
    while (filled < SHARE_PAYLOAD && cursor->count > 0) {
        size_t taken = LESSER(SHARE_PAYLOAD - filled, cursor->parts->n - cursor->used);
        if (taken)
            memcpy(payload + filled, cursor->parts->p + cursor->used, taken);
        filled += taken;
        cursor->used += taken;
        if (cursor->used == cursor->parts->n)
            *cursor = (part_cursor){.parts = cursor->parts + 1, .count = cursor->count - 1};
    }
    memset(payload + filled, 0, SHARE_PAYLOAD - filled);
}

/* One row for each share. The first `need` rows are the identity, so those shares hold the blob as it is. */
typedef struct {
    uint8_t cells[MAX_SITES * MAX_SITES];
} code_matrix;

static code_matrix matrix_of(share_code code) {
    code_matrix matrix;
    gf_gen_cauchy1_matrix(matrix.cells, (int)code.count, (int)code.need);
    return matrix;
}

void shares_encode(share_code code, const char *name, const span *parts, size_t part_count,
                   buf *const *shares) {
    size_t size = 0;
    for (size_t i = 0; i < part_count; i++)
        size += parts[i].n;
    size_t stripes = stripe_count(code, size);
    uint64_t seeds[MAX_SITES];
    uint8_t *blocks[MAX_SITES] = {0};
    for (size_t share = 0; share < code.count; share++) {
        seeds[share] = share_seed(code, name, share);
        shares[share]->n = 0;
        blocks[share] = buf_extend(shares[share], stripes * SHARE_BLOCK);
    }

    int need = (int)code.need;
    int added = (int)(code.count - code.need);
    code_matrix matrix = matrix_of(code);
    uint8_t tables[32 * MAX_SITES * MAX_SITES / 4];
    ec_init_tables(need, added, matrix.cells + code.need * code.need, tables);

    part_cursor cursor = {.parts = parts, .count = part_count};
    for (size_t stripe = 0; stripe < stripes; stripe++) {
        for (size_t share = 0; share < LESSER(code.need, code.count); share++)
            take_payload(&cursor, blocks[share]);
        if (added)
            ec_encode_data(SHARE_PAYLOAD, need, added, tables, blocks, blocks + code.need);
        for (size_t share = 0; share < code.count; share++) {
            finish_block(seeds[share], stripe, (uint32_t)size, blocks[share]);
            blocks[share] += SHARE_BLOCK;
        }
    }
}

/* Makes the tables that give the payloads which the chosen shares lack. */
static void prepare_decoder(stripe_decoder *decoder, site_set chosen) {
    size_t need = decoder->code.need;
    code_matrix whole = matrix_of(decoder->code), of_chosen, inverse, of_missing;
    size_t rows = 0;
    for (size_t share = 0; share < decoder->code.count; share++)
        if (site_set_has(chosen, share))
            memcpy(of_chosen.cells + need * rows++, whole.cells + need * share, need);
    /* Any K rows of a Cauchy matrix can be inverted. */
    gf_invert_matrix(of_chosen.cells, inverse.cells, (int)need);

    rows = 0;
    for (size_t share = 0; share < need; share++)
        if (!site_set_has(chosen, share))
            memcpy(of_missing.cells + need * rows++, inverse.cells + need * share, need);
    ec_init_tables((int)need, (int)rows, of_missing.cells, decoder->tables);
    decoder->prepared_for = chosen;
}

void stripe_decode(stripe_decoder *decoder, const uint8_t *const *blocks, const uint8_t **payloads) {
    share_code code = decoder->code;
    uint8_t *sources[MAX_SITES], *missing[MAX_SITES];
    size_t source_count = 0, missing_count = 0;
    site_set chosen = 0;
    for (size_t share = 0; share < code.count && source_count < code.need; share++) {
        if (blocks[share]) {
            sources[source_count++] = as_source(blocks[share]);
            chosen |= site_bit(share);
        }
    }
    for (size_t share = 0; share < code.need; share++) {
        payloads[share] = blocks[share];
        if (!blocks[share]) {
            missing[missing_count] = decoder->rebuilt[missing_count];
            payloads[share] = missing[missing_count++];
        }
    }
    if (missing_count == 0)
        return;
    if (decoder->prepared_for != chosen)
        prepare_decoder(decoder, chosen);
    ec_encode_data(SHARE_PAYLOAD, (int)code.need, (int)missing_count, decoder->tables, sources, missing);
}

/* Gives the good blocks of one stripe, and returns how many there are. It sets `blob_size` if there are any.
 */
static size_t find_good_blocks(share_code code, const uint64_t *seeds, const span *shares, size_t stripe,
                               const uint8_t **blocks, uint64_t *blob_size) {
    size_t good = 0;
    for (size_t share = 0; share < code.count; share++) {
        uint32_t stated;
        blocks[share] = NULL;
        if (good == code.need || stripe >= shares[share].n / SHARE_BLOCK)
            continue;
        const uint8_t *block = shares[share].p + stripe * SHARE_BLOCK;
        if (!share_block_is_good(seeds[share], stripe, block, &stated))
            continue;
        blocks[share] = block;
        *blob_size = LESSER(*blob_size, stated);
        good++;
    }
    return good;
}

bool shares_join(share_code code, const char *name, const span *shares, size_t max, buf *out) {
    uint64_t seeds[MAX_SITES];
    size_t stripes = 0;
    for (size_t share = 0; share < code.count; share++) {
        seeds[share] = share_seed(code, name, share);
        stripes = GREATER(stripes, shares[share].n / SHARE_BLOCK);
    }
    AUTO_FREE stripe_decoder *decoder = xcalloc(1, sizeof *decoder);
    decoder->code = code;
    size_t start = out->n;
    uint64_t blob_size = UINT64_MAX;
    bool is_whole = true;
    buf_room(out, stripes * stripe_bytes(code));
    for (size_t stripe = 0; stripe < stripes && out->n - start < blob_size; stripe++) {
        const uint8_t *blocks[MAX_SITES] = {0}, *payloads[MAX_SITES] = {0};
        if (find_good_blocks(code, seeds, shares, stripe, blocks, &blob_size) < code.need) {
            memset(buf_extend(out, stripe_bytes(code)), 0, stripe_bytes(code));
            is_whole = false;
            continue;
        }
        stripe_decode(decoder, blocks, payloads);
        for (size_t i = 0; i < code.need; i++)
            buf_put(out, payloads[i], SHARE_PAYLOAD);
    }
    size_t kept = (size_t)LESSER(LESSER(blob_size, (uint64_t)max), out->n - start);
    out->n = start + kept;
    return is_whole && kept == blob_size;
}

static uint64_t checksum_of_copy(const char *name, span blob) {
    return crc64_ecma_refl(share_seed((share_code){0}, name, 0), blob.p, blob.n);
}

void copy_encode(const char *name, const span *parts, size_t part_count, buf *out) {
    out->n = 0;
    buf_room(out, COPY_TRAILER);
    for (size_t i = 0; i < part_count; i++)
        buf_add(out, parts[i]);
    buf_u64(out, checksum_of_copy(name, buf_span(out)));
}

bool copy_decode(const char *name, span copy, span *blob) {
    if (copy.n < COPY_TRAILER)
        return false;
    reader in = reader_of(copy);
    *blob = rd_take(&in, copy.n - COPY_TRAILER);
    return rd_u64(&in) == checksum_of_copy(name, *blob);
}
