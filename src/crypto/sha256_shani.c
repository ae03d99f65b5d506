/* Two messages interleaved on the SHA extensions, which hides the latency of their round instruction. */
#include "crypto/sha256_kernel.h"

#include <immintrin.h>

#define KERNEL __attribute__((target("sha,sse4.1,ssse3")))

/* The instruction keeps the state as the words (F, E, B, A) and (H, G, D, C). */
static const size_t word_order[8] = {5, 4, 1, 0, 7, 6, 3, 2};

KERNEL void sha256_shani(sha256_lanes *state, const size_t lanes[2], const uint8_t *const data[SHA256_LANES],
                         size_t blocks) {
    const __m128i big_endian = _mm_set_epi32(0x0c0d0e0f, 0x08090a0b, 0x04050607, 0x00010203);
    const uint8_t *from[2] = {data[lanes[0]], data[lanes[1]]};
    union {
        uint32_t words[8];
        __m128i halves[2];
    } hash[2];
    for (size_t m = 0; m < 2; m++)
        for (size_t i = 0; i < 8; i++)
            hash[m].words[i] = state->word[word_order[i]][lanes[m]];

    for (size_t at = 0; at < blocks * SHA256_BLOCK; at += SHA256_BLOCK) {
        __m128i abef[2] = {hash[0].halves[0], hash[1].halves[0]};
        __m128i cdgh[2] = {hash[0].halves[1], hash[1].halves[1]};
        __m128i w[2][4];
#pragma GCC unroll 16
        for (size_t t = 0; t < 16; t++) {
#pragma GCC unroll 2
            for (size_t m = 0; m < 2; m++) {
                __m128i *x = w[m];
                if (t < 4) {
                    x[t] =
                        _mm_shuffle_epi8(_mm_loadu_si128((const void *)(from[m] + at + 16 * t)), big_endian);
                } else {
                    __m128i partial = _mm_add_epi32(_mm_sha256msg1_epu32(x[t % 4], x[(t + 1) % 4]),
                                                    _mm_alignr_epi8(x[(t + 3) % 4], x[(t + 2) % 4], 4));
                    x[t % 4] = _mm_sha256msg2_epu32(partial, x[(t + 3) % 4]);
                }
                __m128i sum =
                    _mm_add_epi32(x[t % 4], _mm_loadu_si128((const void *)&sha256_round_constants[4 * t]));
                cdgh[m] = _mm_sha256rnds2_epu32(cdgh[m], abef[m], sum);
                abef[m] = _mm_sha256rnds2_epu32(abef[m], cdgh[m], _mm_shuffle_epi32(sum, 0x0e));
            }
        }
        for (size_t m = 0; m < 2; m++) {
            hash[m].halves[0] = _mm_add_epi32(hash[m].halves[0], abef[m]);
            hash[m].halves[1] = _mm_add_epi32(hash[m].halves[1], cdgh[m]);
        }
    }
    for (size_t m = 0; m < 2; m++)
        for (size_t i = 0; i < 8; i++)
            state->word[word_order[i]][lanes[m]] = hash[m].words[i];
}
