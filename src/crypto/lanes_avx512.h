/* For the kernels that work on sixteen messages at once. */
#pragma once

#include <immintrin.h>
#include <stddef.h>

#define INLINE __attribute__((always_inline)) static inline

/* Afterwards w[i] holds the i-th 32-bit word of what were all sixteen. */
__attribute__((target("avx512f"))) INLINE void transpose_lanes(__m512i w[16]) {
    __m512i quad[16];
#pragma GCC unroll 4
    for (size_t i = 0; i < 16; i += 4) {
        const __m512i *row = w + i;
        __m512i low01 = _mm512_unpacklo_epi32(row[0], row[1]), high01 = _mm512_unpackhi_epi32(row[0], row[1]);
        __m512i low23 = _mm512_unpacklo_epi32(row[2], row[3]), high23 = _mm512_unpackhi_epi32(row[2], row[3]);
        quad[i] = _mm512_unpacklo_epi64(low01, low23);
        quad[i + 1] = _mm512_unpackhi_epi64(low01, low23);
        quad[i + 2] = _mm512_unpacklo_epi64(high01, high23);
        quad[i + 3] = _mm512_unpackhi_epi64(high01, high23);
    }
#pragma GCC unroll 4
    for (size_t i = 0; i < 4; i++) {
        __m512i even_a = _mm512_shuffle_i32x4(quad[i], quad[i + 4], 0x88);
        __m512i odd_a = _mm512_shuffle_i32x4(quad[i], quad[i + 4], 0xdd);
        __m512i even_b = _mm512_shuffle_i32x4(quad[i + 8], quad[i + 12], 0x88);
        __m512i odd_b = _mm512_shuffle_i32x4(quad[i + 8], quad[i + 12], 0xdd);
        w[i] = _mm512_shuffle_i32x4(even_a, even_b, 0x88);
        w[i + 4] = _mm512_shuffle_i32x4(odd_a, odd_b, 0x88);
        w[i + 8] = _mm512_shuffle_i32x4(even_a, even_b, 0xdd);
        w[i + 12] = _mm512_shuffle_i32x4(odd_a, odd_b, 0xdd);
    }
}
