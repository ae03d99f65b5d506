#include "chunk/payload.h"

#include <zstd.h>
#ifdef __SSE2__
#include <emmintrin.h>
#endif

/* The header holds the codec in its top byte, above the length. */
enum { CODEC_RAW, CODEC_ZSTD };
enum { CODEC_SHIFT = 24 };

void codec_free(codec *c) {
    ZSTD_freeCCtx(c->compressor);
    ZSTD_freeDCtx(c->decompressor);
    buf_free(&c->output);
    buf_free(&c->expanded);
    *c = (codec){0};
}

enum { SAMPLES = 2048, SAMPLE_RUN = 16, MARK = 0x7f, MARK_BLOCK = 64, MARKS = 1024 };
enum { CHI_SQUARED_OF_NOISE_MAX = 330 };

/* A chi-squared test on runs from all over the bytes. For noise it comes to 255, give or take 23. */
static bool is_evenly_spread(span plain) {
    uint32_t counts[256] = {0};
    uint32_t squares = 0;
    size_t stride = plain.n / (SAMPLES / SAMPLE_RUN);
    for (size_t run = 0; run < SAMPLES / SAMPLE_RUN; run++)
        for (size_t i = 0; i < SAMPLE_RUN; i++)
            counts[plain.p[run * stride + i]]++;
    for (size_t byte = 0; byte < 256; byte++)
        squares += counts[byte] * counts[byte];
    uint32_t chi_squared = squares / (SAMPLES / 256) - SAMPLES;
    return chi_squared < CHI_SQUARED_OF_NOISE_MAX;
}

/* Where the block has its first mark, or else MARK_BLOCK. */
static size_t first_mark(const uint8_t *block) {
#ifdef __SSE2__
    uint64_t found = 0;
#pragma GCC unroll 4
    for (size_t at = 0; at < MARK_BLOCK; at += 16) {
        __m128i same = _mm_cmpeq_epi8(_mm_loadu_si128((const void *)(block + at)), _mm_set1_epi8(MARK));
        found |= (uint64_t)_mm_movemask_epi8(same) << at;
    }
    /* This is free of branches: without a mark, the guard bit gives 63, and one more is added. */
    return (size_t)__builtin_ctzll(found | (uint64_t)1 << 63) + !found;
#else
    const uint8_t *found = memchr(block, MARK, MARK_BLOCK);
    return found ? (size_t)(found - block) : MARK_BLOCK;
#endif
}

/* Looks at what follows each occurrence of one byte, which finds repeats of a few hundred bytes. The marks
 * are listed first, since a branch for each would be mispredicted. */
static bool has_repeats(span plain) {
    uint64_t seen[MARKS] = {0};
    for (size_t at = 0, end = plain.n - MARK_BLOCK - sizeof *seen; at < end;) {
        const uint8_t *marks[64];
        size_t count = 0;
        for (; at < end && count < COUNT(marks); at += MARK_BLOCK) {
            size_t mark = first_mark(plain.p + at);
            marks[count] = plain.p + at + mark;
            count += mark < MARK_BLOCK;
        }
        for (size_t i = 0; i < count; i++) {
            uint64_t word, *slot = &seen[(marks[i][1] | (size_t)marks[i][2] << 8) % MARKS];
            memcpy(&word, marks[i], sizeof word);
            if (*slot == word)
                return true;
            *slot = word;
        }
    }
    return false;
}

/* Text fails this at once. */
static bool starts_with_high_bits(span plain) {
    uint8_t all = 0;
    for (size_t i = 0; i < 64; i++)
        all |= plain.p[i];
    return all & 0x80;
}

/* zstd takes several times as long as this to find that it can do nothing. */
static bool is_noise(span plain) {
    return plain.n >= 16 * KIB && starts_with_high_bits(plain) && !has_repeats(plain) &&
           is_evenly_spread(plain);
}

bool payload_looks_incompressible(span plain) {
    enum { LEAST_JUDGED = 512 };
    if (plain.n < LEAST_JUDGED || !starts_with_high_bits(plain))
        return false;
    if (plain.n >= 16 * KIB)
        return is_noise(plain);
    /* The end is taken, since the header of a compressed file is seldom noise. */
    size_t samples = LESSER(plain.n, (size_t)SAMPLES);
    uint32_t counts[256] = {0};
    size_t squares = 0;
    for (size_t i = plain.n - samples; i < plain.n; i++)
        counts[plain.p[i]]++;
    for (size_t byte = 0; byte < 256; byte++)
        squares += (size_t)counts[byte] * counts[byte];
    size_t chi_squared = squares * 256 / samples - samples;
    /* Beyond noise, each eighth of the samples stands for about 1% that an entropy coder would save. */
    return chi_squared < CHI_SQUARED_OF_NOISE_MAX + samples / 8;
}

static ZSTD_CCtx *compressor_of(codec *c) {
    if (!c->compressor)
        c->compressor = ZSTD_createCCtx();
    require_memory(c->compressor != NULL);
    return c->compressor;
}

/* `result` is zstd's, for what it has written to the codec's output. */
static payload_content shorter_of(const codec *c, size_t result, span plain) {
    /* With room for the worst case, only an allocation can fail. */
    require_memory(!ZSTD_isError(result));
    if (result >= plain.n)
        return (payload_content){.bytes = plain};
    return (payload_content){.bytes = {.p = c->output.p, .n = result}, .compressed = true};
}

payload_content payload_compress(codec *c, int level, span plain) {
    if (level == 0 || is_noise(plain))
        return (payload_content){.bytes = plain};
    size_t room = ZSTD_compressBound(plain.n);
    uint8_t *to = buf_room(&c->output, room);
    return shorter_of(c, ZSTD_compressCCtx(compressor_of(c), to, room, plain.p, plain.n, level), plain);
}

/* At its default level zstd has tables that are made for long inputs. With smaller ones a bundle comes out
 * about 1% larger, in four fifths of the time. */
payload_content payload_compress_bundle(codec *c, int level, span plain) {
    enum { TABLE_BITS = 14, LEAST_MATCH = 5 };
    if (level != ZSTD_CLEVEL_DEFAULT)
        return payload_compress(c, level, plain);
    ZSTD_CCtx *compressor = compressor_of(c);
    ZSTD_CCtx_reset(compressor, ZSTD_reset_session_and_parameters);
    ZSTD_CCtx_setParameter(compressor, ZSTD_c_hashLog, TABLE_BITS);
    ZSTD_CCtx_setParameter(compressor, ZSTD_c_chainLog, TABLE_BITS);
    ZSTD_CCtx_setParameter(compressor, ZSTD_c_minMatch, LEAST_MATCH);
    size_t room = ZSTD_compressBound(plain.n);
    uint8_t *to = buf_room(&c->output, room);
    return shorter_of(c, ZSTD_compress2(compressor, to, room, plain.p, plain.n), plain);
}

static unsigned log2_floor(size_t n) {
    return 63 - (unsigned)__builtin_clzll(n);
}

size_t padme(size_t n) {
    if (n < 4)
        return n;
    unsigned exponent = log2_floor(n);
    size_t mask = ((size_t)1 << (exponent - log2_floor(exponent) - 1)) - 1;
    return (n + mask) & ~mask;
}

void payload_write(payload_content content, bool padding, buf *out) {
    size_t n = PAYLOAD_HEADER + content.bytes.n;
    size_t zeros = padding ? padme(n) - n : 0;
    uint32_t codec_id = content.compressed ? CODEC_ZSTD : CODEC_RAW;
    buf_u32(out, codec_id << CODEC_SHIFT | (uint32_t)content.bytes.n);
    buf_add(out, content.bytes);
    memset(buf_extend(out, zeros), 0, zeros);
}

status payload_parse(span payload, payload_content *out) {
    reader r = reader_of(payload);
    uint32_t header = rd_u32(&r);
    uint32_t codec_id = header >> CODEC_SHIFT;
    out->bytes = rd_take(&r, header & PAYLOAD_MAX_CONTENT);
    out->compressed = codec_id == CODEC_ZSTD;
    rd_require(&r, codec_id <= CODEC_ZSTD);
    /* The rest is padding. */
    rd_take(&r, r.n);
    return rd_finish(&r, "a payload");
}

status payload_expand(codec *c, span compressed, uint8_t *to, size_t room, size_t *size) {
    if (!c->decompressor)
        c->decompressor = ZSTD_createDCtx();
    require_memory(c->decompressor != NULL);
    *size = ZSTD_decompressDCtx(c->decompressor, to, room, compressed.p, compressed.n);
    if (ZSTD_isError(*size))
        return failure(ERR_DAMAGED, "a payload does not decompress to its stated size: %s",
                       ZSTD_getErrorName(*size));
    return OK;
}

bool payload_expands_to(codec *c, span compressed, span plain) {
    uint8_t *to = buf_room(&c->expanded, plain.n);
    size_t size;
    return payload_expand(c, compressed, to, plain.n, &size) == OK && span_equal((span){to, size}, plain);
}

status payload_read(codec *c, span payload, size_t max, buf *out) {
    payload_content content;
    TRY(payload_parse(payload, &content));
    unsigned long long stated =
        content.compressed ? ZSTD_getFrameContentSize(content.bytes.p, content.bytes.n) : content.bytes.n;
    if (stated == ZSTD_CONTENTSIZE_ERROR || stated == ZSTD_CONTENTSIZE_UNKNOWN)
        return failure(ERR_DAMAGED, "a payload is not a zstd frame that states its size");
    if (stated > max)
        return failure(ERR_DAMAGED, "a payload expands beyond the limit of %zu bytes", max);
    if (!content.compressed) {
        buf_add(out, content.bytes);
        return OK;
    }
    size_t n;
    TRY(payload_expand(c, content.bytes, buf_room(out, (size_t)stated), (size_t)stated, &n));
    out->n += n;
    return OK;
}
