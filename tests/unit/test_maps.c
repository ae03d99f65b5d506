#include "base/idmap.h"
#include "catalog/bitset.h"
#include "catalog/diskmap.h"
#include "support/check.h"

#include <sqlite3.h>

static digest key_of(size_t number) {
    digest key = {0};
    store_u32(key.b + number % 8 * 4, (uint32_t)number + 1);
    return key;
}

TEST(an_idmap_agrees_with_an_array) {
    enum { KEYS = 500 };
    char values[7], *model[KEYS] = {0};
    size_t count = 0;
    SCOPED(idmap) map = {0};
    rng d = {1};
    for (int step = 0; step < 100000; step++) {
        size_t i = rng_below(&d, KEYS);
        digest key = key_of(i);
        assert_ptr_equal(idmap_get(&map, &key), model[i]);
        count -= model[i] != NULL;
        model[i] = rng_below(&d, 2) ? &values[rng_below(&d, sizeof values)] : NULL;
        count += model[i] != NULL;
        if (model[i])
            idmap_put(&map, &key, model[i]);
        else
            idmap_remove(&map, &key);
        assert_int_equal(map.n, count);
    }
}

TEST(ids_that_differ_only_at_the_end_do_not_share_a_slot) {
    SCOPED(idmap) map = {0};
    digest key = {0};
    idmap_put(&map, &key, &map);
    map.multiplier = 0x9e3779b97f4a7c15;
    size_t uses[64] = {0};
    assert_int_equal(map.cap, COUNT(uses));
    idmap_remove(&map, &key);
    for (int last = 0; last < 256; last++) {
        key.b[31] = (uint8_t)last;
        idmap_put(&map, &key, &map);
        for (size_t i = 0; i < COUNT(uses); i++)
            uses[i] += map.slots[i].value != NULL;
        idmap_remove(&map, &key);
    }
    for (size_t i = 0; i < COUNT(uses); i++)
        assert_int_equal(uses[i], 4);
}

TEST(a_diskmap_puts_adds_and_gets) {
    SCOPED(diskmap) map = {0};
    SCOPED(buf) value = {0};
    bool found = true, added;
    assert_ok(diskmap_get(&map, span_text("k"), &value, &found));
    assert_false(found);
    assert_ok(diskmap_put(&map, span_text("k"), span_text("first")));
    assert_ok(diskmap_put(&map, span_text("k"), span_text("second")));
    assert_ok(diskmap_add(&map, span_text("k"), &added));
    assert_false(added);
    assert_ok(diskmap_get(&map, span_text("k"), &value, &found));
    assert_true(found);
    assert_string_equal(buf_string(&value), "second");
    assert_ok(diskmap_get(&map, SPAN_OF("k"), NULL, &found));
    assert_false(found);
    assert_ok(diskmap_add(&map, (span){0}, &added));
    assert_true(added);
    assert_ok(diskmap_get(&map, (span){0}, &value, &found));
    assert_true(found);
    assert_int_equal(value.n, 0);
}

TEST(large_and_small_values_replace_each_other) {
    static const size_t sizes[] = {5000, 0, 9000, 7000, 10, 601, 600};
    SCOPED(diskmap) map = {0};
    SCOPED(buf) value = {0};
    uint8_t bytes[9000];
    rng generator = {3};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        bool found, added;
        rng_fill(&generator, bytes, sizeof bytes);
        span given = {.p = bytes, .n = sizes[i]};
        assert_ok(diskmap_put(&map, span_text("k"), given));
        assert_ok(diskmap_add(&map, span_text("k"), &added));
        assert_ok(diskmap_get(&map, span_text("k"), &value, &found));
        assert_true(found && !added && span_equal(buf_span(&value), given));
    }
}

TEST(a_diskmap_larger_than_its_memory_comes_back_in_order) {
    enum { ENTRIES = 12000 };
    SCOPED(diskmap) map = {0};
    uint8_t expected[700];
    rng d = {2};
    for (int i = 0; i < ENTRIES; i++) {
        uint64_t key = rng_next(&d);
        rng_fill(&(rng){key}, expected, sizeof expected);
        assert_ok(diskmap_put(&map, SPAN_OF(key), SPAN_OF(expected)));
    }
    SCOPED(buf) key = {0};
    SCOPED(buf) value = {0};
    uint64_t previous = 0;
    bool found;
    for (int i = 0; i < ENTRIES; i++) {
        assert_ok(diskmap_next(&map, &key, &value, &found));
        assert_true(found && key.n == sizeof previous && value.n == sizeof expected);
        assert_true(span_compare(SPAN_OF(previous), buf_span(&key)) < 0);
        memcpy(&previous, key.p, sizeof previous);
        rng_fill(&(rng){previous}, expected, sizeof expected);
        assert_memory_equal(value.p, expected, sizeof expected);
    }
    assert_ok(diskmap_next(&map, &key, &value, &found));
    assert_false(found);
}

static int forbid_writing(sqlite3 *db, char **error, const void *api) {
    (void)api;
    return sqlite3_exec(db, "PRAGMA query_only = ON", NULL, NULL, error);
}

TEST(a_diskmap_that_cannot_start_never_claims_a_write) {
    SCOPED(diskmap) map = {0};
    sqlite3_auto_extension((void (*)(void))forbid_writing);
    status first = diskmap_put(&map, span_text("k"), span_text("v"));
    status second = diskmap_put(&map, span_text("k"), span_text("v"));
    sqlite3_reset_auto_extension();
    assert_status(first, ERR_FAILED);
    assert_status(second, ERR_FAILED);
    assert_ok(diskmap_put(&map, span_text("k"), span_text("v")));
}

static void assert_bit(bitset *set, int64_t group, int64_t number, bool expected) {
    bool is_set;
    assert_ok(bitset_has(set, group, number, &is_set));
    assert_int_equal(is_set, expected);
}

TEST(a_bitset_keeps_groups_and_neighbours_apart) {
    static const int64_t numbers[] = {0, 7, 4095, 4097, INT64_MAX, -2, -4097, INT64_MIN};
    SCOPED(bitset) set = {0};
    for (int round = 0; round < 2; round++) {
        for (size_t i = 0; i < COUNT(numbers); i++) {
            bool was_set;
            assert_ok(bitset_add(&set, 1, numbers[i], &was_set));
            assert_int_equal(was_set, round);
        }
    }
    for (size_t i = 0; i < COUNT(numbers); i++) {
        assert_bit(&set, 1, numbers[i], true);
        assert_bit(&set, 1, numbers[i] ^ 1, false);
        assert_bit(&set, 2, numbers[i], false);
    }
}

TEST(a_bitset_remembers_the_pages_that_it_spilled) {
    enum { PAGES = 10000, STRIDE = 4099 };
    SCOPED(bitset) set = {0};
    for (int64_t offset = 0; offset < 2; offset++)
        for (int64_t i = 0; i < PAGES; i++)
            assert_ok(bitset_add(&set, i % 3, i * STRIDE + offset, NULL));
    assert_non_null(set.spilled.db);
    for (int64_t i = 0; i < PAGES; i++)
        for (int64_t offset = 0; offset < 3; offset++)
            assert_bit(&set, i % 3, i * STRIDE + offset, offset < 2);
}

RUN_TESTS(cmocka_unit_test(large_and_small_values_replace_each_other),
          cmocka_unit_test(an_idmap_agrees_with_an_array),
          cmocka_unit_test(ids_that_differ_only_at_the_end_do_not_share_a_slot),
          cmocka_unit_test(a_diskmap_puts_adds_and_gets),
          cmocka_unit_test(a_diskmap_larger_than_its_memory_comes_back_in_order),
          cmocka_unit_test(a_diskmap_that_cannot_start_never_claims_a_write),
          cmocka_unit_test(a_bitset_keeps_groups_and_neighbours_apart),
          cmocka_unit_test(a_bitset_remembers_the_pages_that_it_spilled))
