#include "base/sampling.h"

#include "base/memory.h"

/* A class has the sizes that agree in their first six bits, so its largest is at most 3% above its smallest.
 */
enum { CLASSES_PER_DOUBLING = 32 };

static size_t class_of(uint64_t size) {
    size_t shift = 0;
    while (size >> shift >= 2 * CLASSES_PER_DOUBLING)
        shift++;
    return shift * CLASSES_PER_DOUBLING + (size_t)(size >> shift);
}

static uint64_t largest_in_class(size_t size_class) {
    if (size_class < 2 * CLASSES_PER_DOUBLING)
        return size_class;
    size_t shift = size_class / CLASSES_PER_DOUBLING - 1;
    uint64_t first_bits = size_class % CLASSES_PER_DOUBLING + CLASSES_PER_DOUBLING;
    return ((first_bits + 1) << shift) - 1;
}

void population_add(population *data, uint64_t bytes, uint64_t unit_size) {
    data->bytes += bytes;
    data->bytes_by_class[class_of(GREATER(unit_size, bytes))] += bytes;
}

/* Each byte counts as a fraction of its unit, so no unit counts for more than one. */
uint64_t population_fewest_damaged(const population *data) {
    const uint64_t parts = SAMPLE_MILLION / SAMPLE_DAMAGE_PER_MILLION;
    uint64_t left = (data->bytes + parts - 1) / parts;
    uint64_t whole = 0, millionths = 0;
    for (size_t size_class = SAMPLE_SIZE_CLASSES - 1; size_class > 0 && left > 0; size_class--) {
        uint64_t taken = LESSER(left, data->bytes_by_class[size_class]);
        if (taken == 0)
            continue;
        uint64_t size = largest_in_class(size_class);
        whole += taken / size;
        millionths += taken % size * SAMPLE_MILLION / size;
        left -= taken;
    }
    uint64_t fewest = whole + (millionths + SAMPLE_MILLION - 1) / SAMPLE_MILLION;
    return data->bytes ? GREATER(fewest, 1) : 0;
}

/* Probabilities are multiples of 10^-9, so that a product fits in 64 bits. */
static const uint64_t CERTAIN = 1000000000;

static uint64_t multiply_rounding_up(uint64_t a, uint64_t b) {
    return (a * b + CERTAIN - 1) / CERTAIN;
}

uint32_t sample_certainty(uint32_t per_million, uint64_t units) {
    const uint64_t millionth = CERTAIN / SAMPLE_MILLION;
    uint64_t power = CERTAIN - per_million * millionth;
    uint64_t escapes = CERTAIN;
    for (; units > 0; units /= 2) {
        if (units % 2)
            escapes = multiply_rounding_up(escapes, power);
        power = multiply_rounding_up(power, power);
    }
    return (uint32_t)LESSER((CERTAIN - escapes) / millionth, SAMPLE_MILLION - 1);
}

uint32_t sample_needed(uint64_t units) {
    const uint32_t step = SAMPLE_MILLION / 1000;
    uint32_t per_million = step;
    while (per_million < SAMPLE_MILLION && sample_certainty(per_million, units) < SAMPLE_WANTED_PER_MILLION)
        per_million += step;
    return per_million;
}
