/* The gear hash on sixteen stripes, one in each 32-bit lane. A gather would be slower than scalar code, so
 * the table is looked up a byte of its entries at a time. */
#include "chunk/gear_kernel.h"
#include "crypto/lanes_avx512.h"

#define KERNEL __attribute__((target("avx512f,avx512bw,avx512vbmi")))
#define ADD _mm512_add_epi32

/* out[t] has the entry for the t-th byte of each lane. */
KERNEL INLINE void look_up(__m512i out[4], const __m512i table[16], __m512i words) {
    __m512i bytes =
        _mm512_shuffle_epi8(words, _mm512_set4_epi32(0x0f0b0703, 0x0e0a0602, 0x0d090501, 0x0c080400));
    __mmask64 high = _mm512_movepi8_mask(bytes), low = ~high;
    __m512i part[4];
#pragma GCC unroll 4
    for (size_t i = 0; i < 4; i++) {
        __m512i some = _mm512_mask2_permutex2var_epi8(table[4 * i], bytes, low, table[4 * i + 1]);
        part[i] = _mm512_mask2_permutex2var_epi8(table[4 * i + 2], some, high, table[4 * i + 3]);
    }
    __m512i low01 = _mm512_unpacklo_epi8(part[0], part[1]), high01 = _mm512_unpackhi_epi8(part[0], part[1]);
    __m512i low23 = _mm512_unpacklo_epi8(part[2], part[3]), high23 = _mm512_unpackhi_epi8(part[2], part[3]);
    out[0] = _mm512_unpacklo_epi16(low01, low23);
    out[1] = _mm512_unpackhi_epi16(low01, low23);
    out[2] = _mm512_unpacklo_epi16(high01, high23);
    out[3] = _mm512_unpackhi_epi16(high01, high23);
}

KERNEL size_t gear_avx512(const gear_planes *gear, const uint8_t *start, uint32_t limit) {
    __m512i table[16], hash = _mm512_setzero_si512(), least = hash;
#pragma GCC unroll 16
    for (size_t i = 0; i < 16; i++)
        table[i] = _mm512_loadu_si512(&gear->plane[i / 4][i % 4 * 64]);
    for (const uint8_t *at = start - 64; at < start + GEAR_STRIPE; at += 64) {
        __m512i words[16], entries[4];
#pragma GCC unroll 16
        for (size_t i = 0; i < 16; i++)
            words[i] = _mm512_loadu_si512(at + i * GEAR_STRIPE);
        transpose_lanes(words);
        if (at == start)
            least = _mm512_set1_epi32(-1);
        for (size_t t = at < start ? 16 - GEAR_WINDOW / 4 : 0; t < 16; t++) {
            __builtin_prefetch(at + (GEAR_STRIPES + t) * GEAR_STRIPE);
            look_up(entries, table, words[t]);
/* Two bytes at a time, as in the scalar code. */
#pragma GCC unroll 2
            for (size_t i = 0; i < 4; i += 2) {
                __m512i first = ADD(ADD(hash, hash), entries[i]);
                __m512i both = ADD(ADD(entries[i], entries[i]), entries[i + 1]);
                __asm__("" : "+v"(both));
                hash = ADD(_mm512_slli_epi32(hash, 2), both);
                least = _mm512_min_epu32(least, _mm512_min_epu32(first, hash));
            }
        }
    }
    unsigned below = _mm512_cmplt_epu32_mask(least, _mm512_set1_epi32((int)limit));
    return (size_t)__builtin_ctz(below | 1U << GEAR_STRIPES);
}
