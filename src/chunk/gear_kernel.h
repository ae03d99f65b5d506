/* What chunker.c shares with its x86 kernel. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum { GEAR_WINDOW = 32, GEAR_STRIPES = 16, GEAR_STRIPE = 512 };

/* plane[i][b] is the i-th byte of the gear table's entry for b. */
typedef struct {
    uint8_t plane[4][256];
} gear_planes;

/* The first of the GEAR_STRIPES stripes at `start` in which the hash falls below `limit`, or else their
 * number. It also reads the 64 bytes before `start`. */
size_t gear_avx512(const gear_planes *gear, const uint8_t *start, uint32_t limit);
