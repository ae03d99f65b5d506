/* What a sample is said to prove, against known answers and against the real draw. */
#include "client/upkeep/sample.h"
#include "support/check.h"

enum { SMALL = 2000, LARGE = 200000 };

TEST(certainty_is_rounded_down_and_never_whole) {
    assert_int_equal(sample_certainty(50000, 0), 0);
    assert_int_equal(sample_certainty(50000, 1), 50000);
    assert_int_equal(sample_certainty(500000, 10), 999023); /* 1 - 1/1024 is 0.9990234 */
    assert_int_equal(sample_certainty(10000, 459), 990079); /* 0.9900790 */
    assert_int_equal(sample_certainty(999999, UINT64_MAX), 999999);
    assert_in_range(sample_certainty(1, 1000000), 631500, 632120);

    assert_int_equal(sample_needed(1), 999000);
    assert_int_equal(sample_needed(10), 499000);
    assert_int_equal(sample_needed(1000000), 1000);
}

TEST(the_worst_damage_lies_in_the_largest_units) {
    population data = {0};
    assert_int_equal(population_fewest_damaged(&data), 0);
    population_add(&data, 1, 4000000);
    assert_int_equal(population_fewest_damaged(&data), 1);

    data = (population){0};
    for (int i = 0; i < 100000; i++)
        population_add(&data, 1023, 1023);
    assert_int_equal(population_fewest_damaged(&data), 1000);
    population_add(&data, 2000000, 2000000);
    assert_int_equal(population_fewest_damaged(&data), 1);
}

static int larger_first(const void *a, const void *b) {
    return (*(const uint64_t *)a < *(const uint64_t *)b) - (*(const uint64_t *)a > *(const uint64_t *)b);
}

TEST(no_damage_of_that_size_touches_fewer_units) {
    rng generator = {1};
    static uint64_t live[5000];
    for (int round = 0; round < 200; round++) {
        population data = {0};
        size_t count = 1 + rng_below(&generator, COUNT(live));
        bool has_dead_bytes = round % 2;
        for (size_t i = 0; i < count; i++) {
            uint64_t size = 2 + rng_below(&generator, (size_t)2 << rng_below(&generator, 22));
            live[i] = has_dead_bytes ? 1 + rng_below(&generator, size) : size;
            population_add(&data, live[i] / 2, size);
            population_add(&data, live[i] - live[i] / 2, size);
        }
        qsort(live, count, sizeof *live, larger_first);
        uint64_t exact = 0;
        for (uint64_t damaged = 0; damaged * 100 < data.bytes; exact++)
            damaged += live[exact];
        assert_in_range(population_fewest_damaged(&data), has_dead_bytes ? 1 : exact * 9 / 10, exact);
    }
}

/* Ids that differ in one byte, which a weak draw would take together. */
static digest package_number(uint32_t number) {
    digest id = {0};
    memcpy(id.b + 3, &number, sizeof number);
    return id;
}

/* A store damages the eight bundles that it takes to reach 1%. The bounds are six standard deviations. */
TEST(the_real_draw_finds_the_worst_damage_as_often_as_claimed) {
    enum { BUNDLES = 20, SINGLES = 76000, DRAWN = 100000, TRIALS = 40000, TOLERANCE = 600 };
    package_sample sample;
    package_sample_begin(&sample, 0, 1, DRAWN);
    for (int i = 0; i < BUNDLES * LARGE / SMALL; i++)
        package_sample_count(&sample, &(extent){.size = SMALL, .chunk.bundle_size = LARGE});
    for (int i = 0; i < SINGLES; i++)
        package_sample_count(&sample, &(extent){.size = SMALL});
    uint64_t damaged = population_fewest_damaged(&sample.data);
    assert_int_equal(damaged, 8);

    uint64_t found = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        package_sample_begin(&sample, 0, 1, DRAWN);
        bool hit = false;
        for (uint32_t i = 0; i < damaged; i++) {
            digest package = package_number(i / 2), vault_id = package_number(i % 2);
            hit |= package_sample_has(&sample, &vault_id, &package);
        }
        found += hit;
    }
    uint64_t claimed = (uint64_t)sample_certainty(DRAWN, damaged) * TRIALS / SAMPLE_MILLION;
    assert_in_range(found, claimed - TOLERANCE, claimed + TOLERANCE);
}

static int count_differences(uint32_t parts, uint32_t per_million) {
    package_sample first, second;
    package_sample_begin(&first, 0, parts, per_million);
    package_sample_begin(&second, 0, parts, per_million);
    assert_int_equal(package_sample_is_random(&first), parts == 1);
    int differences = 0;
    for (uint32_t i = 0; i < 10000; i++) {
        digest id = package_number(i);
        differences += package_sample_has(&first, &id, &id) != package_sample_has(&second, &id, &id);
    }
    return differences;
}

TEST(two_runs_draw_independently_but_agree_on_a_part) {
    assert_in_range(count_differences(1, SAMPLE_MILLION / 2), 4700, 5300);
    assert_int_equal(count_differences(3, SAMPLE_MILLION), 0);
}

RUN_TESTS(cmocka_unit_test(certainty_is_rounded_down_and_never_whole),
          cmocka_unit_test(the_worst_damage_lies_in_the_largest_units),
          cmocka_unit_test(no_damage_of_that_size_touches_fewer_units),
          cmocka_unit_test(the_real_draw_finds_the_worst_damage_as_often_as_claimed),
          cmocka_unit_test(two_runs_draw_independently_but_agree_on_a_part))
