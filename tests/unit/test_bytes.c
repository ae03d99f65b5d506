#include "base/version.h"
#include "support/check.h"
#include "support/literal.h"

static void assert_holds(const buf *b, span expected) {
    assert_int_equal(b->n, expected.n);
    assert_memory_equal(b->p, expected.p, expected.n);
}

TEST(integers_have_their_documented_bytes) {
    SCOPED(buf) b = {0};
    buf_u32(&b, 0x01020304);
    buf_u64(&b, 0x1122334455667788);
    buf_var(&b, 127);
    buf_var(&b, 300);
    buf_svar(&b, -1);
    buf_svar(&b, 1);
    buf_text(&b, "hi");
    assert_holds(&b, BYTES("\4\3\2\1\x88\x77\x66\x55\x44\x33\x22\x11\x7f\xac\2\1\2\2hi"));
    reader in = reader_of(buf_span(&b));
    assert_int_equal(rd_u32(&in), 0x01020304);
    assert_int_equal(rd_u64(&in), 0x1122334455667788);
}

TEST(vars_round_trip_around_every_power_of_two) {
    for (unsigned bit = 0; bit < 64; bit++) {
        uint64_t power = (uint64_t)1 << bit;
        const uint64_t values[] = {power - 1, power, power + 1, ~power, -power};
        for (size_t i = 0; i < COUNT(values); i++) {
            SCOPED(buf) b = {0};
            buf_var(&b, values[i]);
            buf_svar(&b, (int64_t)values[i]);
            reader in = reader_of(buf_span(&b));
            assert_int_equal(rd_var(&in, UINT64_MAX), values[i]);
            assert_int_equal(rd_svar(&in), values[i]);
            assert_ok(rd_finish(&in, "the pair"));
        }
    }
}

TEST(a_var_has_only_its_shortest_form) {
    const span malformed[] = {
        BYTES(""),
        BYTES("\x80"),
        BYTES("\x80\0"),
        BYTES("\xff\x80\0"),
        BYTES("\xff\xff\xff\xff\xff\xff\xff\xff\xff\2"),
        BYTES("\xff\xff\xff\xff\xff\xff\xff\xff\xff\x81\1"),
    };
    for (size_t i = 0; i < COUNT(malformed); i++) {
        reader in = reader_of(malformed[i]);
        assert_int_equal(rd_var(&in, UINT64_MAX), 0);
        assert_true(in.bad);
    }
}

TEST(limits_are_inclusive) {
    reader in = reader_of(BYTES("\5\5"));
    assert_int_equal(rd_var(&in, 5), 5);
    assert_int_equal(rd_var(&in, 4), 0);
    assert_true(in.bad);
    in = reader_of(BYTES("\xff\xff\xff\xff\x0f\x80\x80\x80\x80\x10"));
    assert_int_equal(rd_var32(&in), UINT32_MAX);
    rd_var32(&in);
    assert_true(in.bad);
    in = reader_of(BYTES("\1\2"));
    assert_true(rd_bool(&in));
    rd_bool(&in);
    assert_true(in.bad);
}

TEST(a_bad_reader_stays_bad_and_yields_zeros) {
    reader in = reader_of(BYTES("abc"));
    digest d = {{1, 2, 3}};
    rd_value(&in, d);
    assert_true(digest_is_zero(&d));
    assert_int_equal(rd_u8(&in), 0);
    rd_require(&in, true);
    assert_status(rd_finish(&in, "the thing"), ERR_DAMAGED);
    assert_message("the thing is malformed");
}

TEST(bytes_left_over_are_damage) {
    reader in = reader_of(BYTES("ab"));
    assert_int_equal(rd_u8(&in), 'a');
    assert_status(rd_finish(&in, "the thing"), ERR_DAMAGED);
}

TEST(a_count_cannot_promise_more_than_the_input) {
    reader in = reader_of(BYTES("\2uvwxyz"));
    assert_int_equal(rd_count(&in, 10, 3), 2);
    in = reader_of(BYTES("\2uvwxy"));
    assert_int_equal(rd_count(&in, 10, 3), 0);
    assert_true(in.bad);

    SCOPED(buf) b = {0};
    size_t n = 1;
    buf_var(&b, SIZE_MAX / sizeof(digest) + 2);
    buf_value(&b, (digest){0});
    in = reader_of(buf_span(&b));
    rd_digests(&in, SIZE_MAX, &n);
    assert_true(in.bad);
    assert_int_equal(n, 0);
}

TEST(text_fits_its_array_and_holds_no_nul) {
    char text[4];
    reader in = reader_of(BYTES("\3xyz\4wxyz"));
    rd_text(&in, text, sizeof text);
    assert_string_equal(text, "xyz");
    rd_text(&in, text, sizeof text);
    assert_true(in.bad);
    assert_string_equal(text, "");
    in = reader_of(BYTES("\3x\0z"));
    rd_text(&in, text, sizeof text);
    assert_true(in.bad);
}

TEST(lists_of_strings_round_trip_within_their_limits) {
    SCOPED(strings) list = {0};
    SCOPED(buf) b = {0};
    static const char *const words[] = {"pear", "", "fig", "pear", "plum"};
    for (size_t i = 0; i < COUNT(words); i++)
        strings_add(&list, words[i]);
    strings_sort_unique(&list);
    strings_remove(&list, "plum");
    buf_strings(&b, &list);
    assert_holds(&b, BYTES("\3\0\3fig\4pear"));
    static const struct {
        size_t count, length;
        bool fits;
    } limits[] = {{3, 4, true}, {2, 4, false}, {3, 3, false}};
    for (size_t i = 0; i < COUNT(limits); i++) {
        SCOPED(strings) again = {0};
        reader in = reader_of(buf_span(&b));
        rd_strings(&in, &again, limits[i].count, limits[i].length);
        assert_int_equal(!in.bad, limits[i].fits);
        assert_int_equal(strings_has(&again, "pear"), limits[i].fits);
    }
}

TEST(a_header_tells_damage_from_a_newer_version) {
    const struct {
        span bytes;
        status expected;
    } cases[] = {{BYTES("RXYZ\1"), OK},
                 {BYTES("RXYZ\2"), OK},
                 {BYTES("RXYZ\3"), ERR_NEWER},
                 {BYTES("RXYZ\0"), ERR_DAMAGED},
                 {BYTES("RXYY\3"), ERR_DAMAGED},
                 {BYTES("RXYZ"), ERR_DAMAGED},
                 {{0}, ERR_DAMAGED}};
    version_range known = {.oldest = 1, .newest = 2};
    for (size_t i = 0; i < COUNT(cases); i++) {
        reader in = reader_of(cases[i].bytes);
        uint8_t version = 0;
        assert_status(rd_versioned_header(&in, "RXYZ", known, "the thing", &version), cases[i].expected);
        if (cases[i].expected == OK)
            assert_int_equal(version, cases[i].bytes.p[4]);
    }
}

TEST(a_secret_buffer_keeps_its_bytes_as_it_grows) {
    uint8_t expected[20000];
    rng d = {1};
    rng_fill(&d, expected, sizeof expected);
    SCOPED(buf) b = SECRET_BUF;
    while (b.n < sizeof expected) {
        size_t n = rng_below(&d, 300);
        buf_put(&b, expected + b.n, LESSER(n, sizeof expected - b.n));
    }
    assert_holds(&b, SPAN_OF(expected));
    buf_free(&b);
    assert_true(b.secret);
}

TEST(spans_sort_as_unsigned_bytes) {
    const span sorted[] = {{0}, BYTES("\0"), BYTES("a"), BYTES("a\0"), BYTES("b"), BYTES("\xff")};
    for (size_t i = 0; i < COUNT(sorted); i++) {
        for (size_t j = 0; j < COUNT(sorted); j++) {
            int order = span_compare(sorted[i], sorted[j]);
            assert_int_equal(ORDER(order, 0), ORDER(i, j));
        }
    }
}

TEST(a_long_message_keeps_its_start_and_its_cause) {
    status_set_message("the cause");
    for (int i = 0; i < 200; i++)
        status_set_message("context %d: %s", i, status_message());
    assert_true(strlen(status_message()) < STATUS_MESSAGE_MAX);
    assert_message("context 199: ");
    assert_message(": the cause");
}

RUN_TESTS(cmocka_unit_test(integers_have_their_documented_bytes),
          cmocka_unit_test(vars_round_trip_around_every_power_of_two),
          cmocka_unit_test(a_var_has_only_its_shortest_form), cmocka_unit_test(limits_are_inclusive),
          cmocka_unit_test(a_bad_reader_stays_bad_and_yields_zeros),
          cmocka_unit_test(bytes_left_over_are_damage),
          cmocka_unit_test(a_count_cannot_promise_more_than_the_input),
          cmocka_unit_test(text_fits_its_array_and_holds_no_nul),
          cmocka_unit_test(lists_of_strings_round_trip_within_their_limits),
          cmocka_unit_test(a_header_tells_damage_from_a_newer_version),
          cmocka_unit_test(a_secret_buffer_keeps_its_bytes_as_it_grows),
          cmocka_unit_test(spans_sort_as_unsigned_bytes),
          cmocka_unit_test(a_long_message_keeps_its_start_and_its_cause))
