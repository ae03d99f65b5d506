/* FIPS 180-4 on sixteen messages, one in each 32-bit lane. */
#include "crypto/lanes_avx512.h"
#include "crypto/sha256_kernel.h"

#define KERNEL __attribute__((target("avx512f,avx512bw")))
#define ADD _mm512_add_epi32
#define ROTATE _mm512_ror_epi32
#define XOR3(a, b, c) _mm512_ternarylogic_epi32(a, b, c, 0x96)
#define CHOOSE(a, b, c) _mm512_ternarylogic_epi32(a, b, c, 0xca)
#define MAJORITY(a, b, c) _mm512_ternarylogic_epi32(a, b, c, 0xe8)

/* Loads one block of each lane, so that w[i] holds word i of all sixteen. */
KERNEL INLINE void load_transposed(__m512i w[16], const uint8_t *const data[SHA256_LANES], size_t at) {
    const __m512i big_endian = _mm512_set4_epi32(0x0c0d0e0f, 0x08090a0b, 0x04050607, 0x00010203);
#pragma GCC unroll 16
    for (size_t i = 0; i < 16; i++) {
        __builtin_prefetch(data[i] + at + 256);
        w[i] = _mm512_shuffle_epi8(_mm512_loadu_si512(data[i] + at), big_endian);
    }
    transpose_lanes(w);
}

/* The compiler may not regroup or move this value. The order of a round's additions decides how long the next
 * round has to wait, and in the compiler's own order the kernel takes half as long again. */
KERNEL INLINE __m512i computed_here(__m512i value) {
    __asm__ volatile("" : "+v"(value));
    return value;
}
#define THEN_ADD(a, b) computed_here(ADD(a, b))

KERNEL INLINE __m512i next_word(const __m512i w[16], size_t t) {
    __m512i far = w[(t + 1) % 16], near = w[(t + 14) % 16];
    __m512i s0 = XOR3(ROTATE(far, 7), ROTATE(far, 18), _mm512_srli_epi32(far, 3));
    __m512i s1 = XOR3(ROTATE(near, 17), ROTATE(near, 19), _mm512_srli_epi32(near, 10));
    return THEN_ADD(ADD(w[t % 16], s0), ADD(w[(t + 9) % 16], s1));
}

/* The roles a to h move through v, so that no value is copied between rounds. */
KERNEL INLINE void round_of(__m512i v[8], size_t t, __m512i word) {
    __m512i a = v[(64 - t) % 8], d = v[(67 - t) % 8], e = v[(68 - t) % 8];
    __m512i sum = THEN_ADD(word, _mm512_set1_epi32((int)sha256_round_constants[t]));
    sum = THEN_ADD(THEN_ADD(sum, v[(71 - t) % 8]), d);
    sum = THEN_ADD(sum, CHOOSE(e, v[(69 - t) % 8], v[(70 - t) % 8]));
    v[(67 - t) % 8] = sum = THEN_ADD(sum, XOR3(ROTATE(e, 6), ROTATE(e, 11), ROTATE(e, 25)));
    __m512i rest = _mm512_sub_epi32(MAJORITY(a, v[(65 - t) % 8], v[(66 - t) % 8]), d);
    rest = THEN_ADD(computed_here(rest), sum);
    v[(71 - t) % 8] = THEN_ADD(rest, XOR3(ROTATE(a, 2), ROTATE(a, 13), ROTATE(a, 22)));
}

KERNEL void sha256_avx512(sha256_lanes *state, const uint8_t *const data[SHA256_LANES], size_t blocks) {
    enum { WORDS_AHEAD = 8 };
    for (size_t at = 0; at < blocks * SHA256_BLOCK; at += SHA256_BLOCK) {
        __m512i w[16], v[8];
        load_transposed(w, data, at);
#pragma GCC unroll 8
        for (size_t i = 0; i < 8; i++)
            v[i] = _mm512_load_si512(state->word[i]);
#pragma GCC unroll 64
        for (size_t t = 0; t < 64; t++) {
            if (t + WORDS_AHEAD >= 16 && t + WORDS_AHEAD < 64)
                w[(t + WORDS_AHEAD) % 16] = next_word(w, t + WORDS_AHEAD);
            round_of(v, t, w[t % 16]);
        }
#pragma GCC unroll 8
        for (size_t i = 0; i < 8; i++)
            _mm512_store_si512(state->word[i], ADD(v[i], _mm512_load_si512(state->word[i])));
    }
}
