#include "chunk/chunker.h"

#include "chunk/payload.h"
#include "crypto/sha256.h"

#include <sodium.h>

enum { FASTCDC_MAX_OVER_AVERAGE = 4 };
_Static_assert(CHUNK_SIZE_MAX *FASTCDC_MAX_OVER_AVERAGE <= PAYLOAD_MAX_CONTENT, "a chunk fits a payload");

enum { RABIN_WINDOW = 48, RABIN_DEGREE = 55 };

/* x^55 + x^24 + 1 is irreducible. The secret enters through a substitution of the bytes. */
static const uint64_t rabin_polynomial = (uint64_t)1 << RABIN_DEGREE | (uint64_t)1 << 24 | 1;

static uint64_t rabin_append(const chunker *c, uint64_t fingerprint, uint8_t byte) {
    return (fingerprint << 8 | byte) ^ c->table[fingerprint >> (RABIN_DEGREE - 8)];
}

static void rabin_init(chunker *c) {
    /* A Fisher-Yates shuffle, drawn from the secret table. */
    for (size_t i = 0; i < 256; i++) {
        size_t other = c->table[i] % (i + 1);
        c->substitute[i] = c->substitute[other];
        c->substitute[other] = (uint8_t)i;
    }
    for (uint64_t top = 0; top < 256; top++) {
        uint64_t remainder = top << RABIN_DEGREE;
        for (int bit = 7; bit >= 0; bit--)
            if (remainder >> (RABIN_DEGREE + bit) & 1)
                remainder ^= rabin_polynomial << bit;
        c->table[top] = remainder | top << RABIN_DEGREE;
    }
    for (size_t byte = 0; byte < 256; byte++) {
        c->leaving[byte] = c->substitute[byte];
        for (size_t i = 1; i < RABIN_WINDOW; i++)
            c->leaving[byte] = rabin_append(c, c->leaving[byte], 0);
    }
}

static void gear_init(chunker *c) {
    for (size_t byte = 0; byte < 256; byte++) {
        c->gear[byte] = (uint32_t)c->table[byte];
        for (size_t i = 0; i < COUNT(c->planes.plane); i++)
            c->planes.plane[i][byte] = (uint8_t)(c->gear[byte] >> 8 * i);
    }
#ifdef REED_X86_KERNELS
    c->wide = strcmp(sha256_selected(), "avx512") == 0 && __builtin_cpu_supports("avx512vbmi");
#endif
}

void chunker_init(chunker *c, const settings *s, const secret_key *secret) {
    static const size_t max_over_average[] = {
        [CHUNKER_FASTCDC] = FASTCDC_MAX_OVER_AVERAGE, [CHUNKER_RABIN] = 2, [CHUNKER_FIXED] = 1};
    *c = (chunker){.kind = s->chunker, .min_size = s->chunk_size / 4, .average = s->chunk_size};
    c->max_size = c->average * max_over_average[c->kind];
    SCOPED(secret_key) key;
    uint8_t stream[sizeof c->table];
    derive_key(&key, SPAN_OF(*secret), "reed chunker", (span){0});
    crypto_stream_chacha20_ietf(stream, sizeof stream, (const uint8_t[12]){0}, key.b);
    reader r = reader_of(SPAN_OF(stream));
    for (size_t i = 0; i < 256; i++)
        c->table[i] = rd_u64(&r);
    wipe(stream, sizeof stream);
    if (c->kind == CHUNKER_RABIN)
        rabin_init(c);
    else
        gear_init(c);
}

/* Moves `from` on over stripes that hold no cut. */
static size_t skip_stripes(const chunker *c, const uint8_t *data, size_t from, size_t to, uint32_t limit) {
#ifdef REED_X86_KERNELS
    while (c->wide && to - from >= GEAR_STRIPES * GEAR_STRIPE) {
        size_t without_cut = gear_avx512(&c->planes, data + from, limit);
        from += without_cut * GEAR_STRIPE;
        if (without_cut < GEAR_STRIPES)
            break;
    }
#else
    (void)c, (void)data, (void)to, (void)limit;
#endif
    return from;
}

/* The length at which the gear hash of the last 32 bytes first falls below `limit`, in (from, to];
 * or 0 if it never does. */
static size_t gear_search(const chunker *c, const uint8_t *data, size_t from, size_t to, uint32_t limit) {
    const uint32_t *gear = c->gear;
    uint32_t hash = 0;
    from = skip_stripes(c, data, from, to, limit);
    for (size_t i = from - GEAR_WINDOW; i < from; i++)
        hash = hash * 2 + gear[data[i]];
/* Two bytes at a time, so that each step waits for one addition of the step before. */
#pragma GCC unroll 4
    for (; from + 2 <= to; from += 2) {
        uint32_t first = gear[data[from]];
        uint32_t both = first * 2 + gear[data[from + 1]];
        /* This keeps the compiler from merging the two additions into one chain again. */
        __asm__("" : "+r"(both));
        if (__builtin_expect(hash * 2 + first < limit, 0))
            return from + 1;
        hash = hash * 4 + both;
        if (__builtin_expect(hash < limit, 0))
            return from + 2;
    }
    bool last_byte_cuts = from < to && hash * 2 + gear[data[from]] < limit;
    return last_byte_cuts ? to : 0;
}

/* Normalised chunking: a cut is four times less likely than 1/average before three quarters of the
 * average, and four times more likely after, which makes the mean come out near the average. */
static size_t fastcdc_cut(const chunker *c, span data) {
    uint32_t even = UINT32_MAX / (uint32_t)c->average;
    size_t normal = LESSER(c->average / 4 * 3, data.n);
    size_t cut = gear_search(c, data.p, c->min_size, normal, even / 4);
    if (!cut)
        cut = gear_search(c, data.p, normal, data.n, even * 4);
    return cut ? cut : data.n;
}

static size_t rabin_cut(const chunker *c, span data) {
    uint64_t fingerprint = 0, mask = c->average - 1;
    for (size_t i = c->min_size - RABIN_WINDOW; i < c->min_size; i++)
        fingerprint = rabin_append(c, fingerprint, c->substitute[data.p[i]]);
    for (size_t i = c->min_size; i < data.n; i++) {
        fingerprint =
            rabin_append(c, fingerprint ^ c->leaving[data.p[i - RABIN_WINDOW]], c->substitute[data.p[i]]);
        if ((fingerprint & mask) == mask)
            return i + 1;
    }
    return data.n;
}

size_t chunker_cut(const chunker *c, span data) {
    data.n = LESSER(data.n, c->max_size);
    if (data.n <= c->min_size || c->kind == CHUNKER_FIXED)
        return data.n;
    return c->kind == CHUNKER_FASTCDC ? fastcdc_cut(c, data) : rabin_cut(c, data);
}

/* Returns whether the segment ends with this step. */
static bool count_step(segmenter *s, bool content_ends_it) {
    s->steps++;
    if (!content_ends_it && s->steps < SEGMENT_MAX_STEPS)
        return false;
    s->size = 0;
    s->steps = 0;
    return true;
}

/* Past half the average, a chunk ends the segment with a chance in proportion to its size, so that
 * segments come out alike for small files and for large ones. The draw is the fingerprint's last
 * eight bytes, which have no bearing on which fingerprint is the smallest. */
bool segmenter_add(segmenter *s, const digest *fingerprint, size_t size) {
    if (s->size == 0 || digest_compare(fingerprint, &s->smallest) < 0)
        s->smallest = *fingerprint;
    s->size += size;
    reader last = reader_of((span){fingerprint->b + 24, 8});
    uint64_t half = s->average / 2;
    bool is_full = s->size >= 2 * s->average;
    bool is_drawn = s->size >= half && rd_u64(&last) % half < size;
    return count_step(s, is_full || is_drawn);
}

bool segmenter_add_entry(segmenter *s) {
    return s->size > 0 && count_step(s, false);
}
