/* What the lane scheduler in sha256.c shares with the x86 kernels. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum { SHA256_LANES = 16, SHA256_BLOCK = 64 };

/* word[i][lane] is the i-th word of that lane's hash state. */
typedef struct {
    _Alignas(64) uint32_t word[8][SHA256_LANES];
} sha256_lanes;

extern const uint32_t sha256_round_constants[64];

/* Each compresses `blocks` blocks into its lanes. Lane i reads from data[i]. */
void sha256_avx512(sha256_lanes *state, const uint8_t *const data[SHA256_LANES], size_t blocks);
/* Two lanes, which may be the same one. */
void sha256_shani(sha256_lanes *state, const size_t lanes[2], const uint8_t *const data[SHA256_LANES],
                  size_t blocks);
