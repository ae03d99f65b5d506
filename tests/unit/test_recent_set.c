#include "crypto/recent_set.h"
#include "support/check.h"

static void it_knows_what_was_added_and_nothing_else(void **state) {
    (void)state;
    SCOPED(recent_set) set = {0};
    for (uint64_t i = 0; i < 100000; i++)
        assert_true(recent_set_add(&set, SPAN_OF(i)));
    for (uint64_t i = 0; i < 100000; i++)
        assert_false(recent_set_add(&set, SPAN_OF(i)));
}

static void it_forgets_rather_than_grow(void **state) {
    (void)state;
    SCOPED(recent_set) set = {0};
    uint64_t first = 0;
    for (uint64_t i = first; i < 600000; i++) {
        assert_true(recent_set_add(&set, SPAN_OF(i)));
        assert_true(set.capacity * sizeof *set.slots <= 8 * MIB);
    }
    assert_true(recent_set_add(&set, SPAN_OF(first)));
}

RUN_TESTS(cmocka_unit_test(it_knows_what_was_added_and_nothing_else),
          cmocka_unit_test(it_forgets_rather_than_grow))
