/* What a random sample proves. Each unit of some data is drawn by itself, with one probability, and is read
 * whole. Damage that touches k units thus escapes with a probability of (1 - p)^k, wherever those units lie.
 * So the worst damage of a given size is the one that touches the fewest, by lying in the largest. */
#pragma once

#include <stdint.h>

enum {
    SAMPLE_MILLION = 1000000,
    SAMPLE_DAMAGE_PER_MILLION = 10000,  /* the share of the bytes that a claim speaks of */
    SAMPLE_WANTED_PER_MILLION = 999000, /* the certainty for which a larger sample is suggested */
    SAMPLE_SIZE_CLASSES = 64 * 32,
};

/* The bytes that a sample is drawn from, by the size of the units that hold them. */
typedef struct {
    uint64_t bytes;
    uint64_t bytes_by_class[SAMPLE_SIZE_CLASSES];
} population;

/* Adds some or all of the bytes of one unit, which has at most `unit_size`. No byte is added twice. */
void population_add(population *data, uint64_t bytes, uint64_t unit_size);
/* Damage to SAMPLE_DAMAGE_PER_MILLION of the bytes touches at least this many units. 0 if there is no data.
 */
uint64_t population_fewest_damaged(const population *data);

/* The probability that a sample has one of that many given units, in millionths and rounded down. It is
 * below a million, since a sample is never certain. */
uint32_t sample_certainty(uint32_t per_million, uint64_t units);
/* The smallest sample, in whole thousandths of the data, that reaches SAMPLE_WANTED_PER_MILLION. */
uint32_t sample_needed(uint64_t units);
