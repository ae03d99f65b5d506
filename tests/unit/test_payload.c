#include "support/vectors.h"

#include "chunk/payload.h"

#include <zstd.h>

/* Random bytes from an alphabet of the given size. */
static buf sample(uint64_t seed, size_t n, size_t alphabet) {
    rng d = {seed};
    buf b = {0};
    uint8_t *p = buf_extend(&b, n);
    for (size_t i = 0; i < n; i++)
        p[i] = (uint8_t)rng_below(&d, alphabet);
    return b;
}

static buf encode(codec *c, int level, bool padding, const buf *plain) {
    buf payload = {0};
    payload_write(payload_compress(c, level, buf_span(plain)), padding, &payload);
    return payload;
}

static STATUS read_as_zstd(span frame, size_t max) {
    SCOPED(codec) c = {0};
    SCOPED(buf) payload = {0};
    SCOPED(buf) plain = {0};
    payload_write((payload_content){frame, true}, false, &payload);
    return payload_read(&c, buf_span(&payload), max, &plain);
}

TEST(padme_has_known_values) {
    static const size_t known[][2] = {
        {0, 0},       {1, 1},       {8, 8},         {9, 10},        {17, 18},          {33, 36},
        {1000, 1024}, {1025, 1088}, {65536, 65536}, {65537, 67584}, {1000000, 1015808}};
    for (size_t i = 0; i < COUNT(known); i++)
        assert_int_equal(padme(known[i][0]), known[i][1]);
}

TEST(padme_costs_little_and_leaves_few_sizes) {
    size_t sizes_in_last_octave = 0;
    for (size_t n = 1; n <= 128 * KIB; n++) {
        size_t padded = padme(n);
        assert_in_range(padded, GREATER(n, padme(n - 1)), n + n * 12 / 100);
        assert_int_equal(padme(padded), padded);
        sizes_in_last_octave += n > 64 * KIB && padded == n;
    }
    assert_int_equal(sizes_in_last_octave, 32);
}

TEST(layout_is_header_content_zeros) {
    static const uint8_t expected[] = {5, 0, 0, 0, 'h', 'e', 'l', 'l', 'o', 0};
    SCOPED(buf) payload = {0};
    memset(buf_room(&payload, 64), 0xff, 64);
    payload_write((payload_content){span_text("hello"), false}, true, &payload);
    assert_span_equal(buf_span(&payload), SPAN_OF(expected));
    payload.n = 0;
    payload_write((payload_content){span_text("hello"), true}, false, &payload);
    assert_int_equal(payload.n, 9);
    assert_int_equal(payload.p[3], 1);
}

TEST(payloads_round_trip) {
    static const size_t sizes[] = {0, 1, 2, 17, 255, 256, 4096, 65535, 65536, 300000};
    SCOPED(codec) c = {0};
    for (size_t i = 0; i < 8 * COUNT(sizes); i++) {
        bool padding = i & 1;
        SCOPED(buf) plain = sample(i, sizes[i / 8], i & 2 ? 256 : 4);
        SCOPED(buf) payload = encode(&c, i & 4 ? 3 : 0, padding, &plain);
        SCOPED(buf) found = {0};
        payload_content content;
        assert_ok(payload_parse(buf_span(&payload), &content));
        size_t bare = PAYLOAD_HEADER + content.bytes.n;
        assert_int_equal(payload.n, padding ? padme(bare) : bare);
        buf_u8(&found, 9);
        assert_ok(payload_read(&c, buf_span(&payload), plain.n, &found));
        assert_int_equal(found.p[0], 9);
        assert_span_equal((span){found.p + 1, found.n - 1}, buf_span(&plain));
    }
}

TEST(largest_content_round_trips) {
    AUTO_FREE uint8_t *zeros = xcalloc(PAYLOAD_MAX_CONTENT, 1);
    SCOPED(buf) payload = {0};
    payload_content content;
    payload_write((payload_content){{zeros, PAYLOAD_MAX_CONTENT}, false}, true, &payload);
    assert_ok(payload_parse(buf_span(&payload), &content));
    assert_false(content.compressed);
    assert_int_equal(content.bytes.n, PAYLOAD_MAX_CONTENT);
}

TEST(compression_is_used_only_when_it_helps) {
    SCOPED(codec) c = {0};
    SCOPED(buf) text = sample(1, 8 * KIB, 4);
    SCOPED(buf) noise = sample(2, 8 * KIB, 256);
    payload_content content = payload_compress(&c, 3, buf_span(&text));
    assert_true(content.compressed);
    assert_in_range(content.bytes.n, 1, text.n / 2);
    assert_false(payload_compress(&c, 0, buf_span(&text)).compressed);
    content = payload_compress(&c, 3, buf_span(&noise));
    assert_false(content.compressed);
    assert_ptr_equal(content.bytes.p, noise.p);
}

/* Otherwise two clients with the same chunk would not make the same package. */
TEST(encoding_does_not_depend_on_the_codecs_past) {
    SCOPED(codec) used = {0};
    rng d = {3};
    for (size_t i = 0; i < 20; i++) {
        SCOPED(codec) fresh = {0};
        SCOPED(buf) other = sample(i, rng_below(&d, 64 * KIB), 16);
        SCOPED(buf) plain = sample(i, rng_below(&d, 256 * KIB), 16);
        payload_compress(&used, 1 + (int)i % 5, buf_span(&other));
        SCOPED(buf) found = encode(&used, 3, true, &plain);
        SCOPED(buf) expected = encode(&fresh, 3, true, &plain);
        assert_span_equal(buf_span(&found), buf_span(&expected));
    }
}

TEST(content_beyond_the_limit_is_refused) {
    SCOPED(codec) c = {0};
    SCOPED(buf) plain = sample(4, MIB, 1);
    for (int level = 0; level <= 3; level += 3) {
        SCOPED(buf) payload = encode(&c, level, true, &plain);
        SCOPED(buf) found = {0};
        assert_status(payload_read(&c, buf_span(&payload), plain.n - 1, &found), ERR_DAMAGED);
        assert_int_equal(found.cap, 0);
    }
    span frame = payload_compress(&c, 3, buf_span(&plain)).bytes;
    AUTO_FREE uint8_t *to = xcalloc(plain.n - 1, 1);
    size_t n;
    assert_status(payload_expand(&c, frame, to, plain.n - 1, &n), ERR_DAMAGED);
    assert_ok(payload_expand(&c, frame, plain.p, plain.n, &n));
    assert_int_equal(n, plain.n);
}

TEST(truncation_and_unknown_codecs_are_refused) {
    SCOPED(codec) c = {0};
    SCOPED(buf) plain = sample(5, 1000, 4);
    SCOPED(buf) payload = encode(&c, 3, false, &plain);
    payload_content content;
    for (size_t n = 0; n < payload.n; n++) {
        assert_status(payload_parse((span){payload.p, n}, &content), ERR_DAMAGED);
        if (n >= PAYLOAD_HEADER)
            assert_status(read_as_zstd((span){payload.p + PAYLOAD_HEADER, n - PAYLOAD_HEADER}, MIB),
                          ERR_DAMAGED);
    }
    for (payload.p[3] = 2; payload.p[3]; payload.p[3]++)
        assert_status(payload_parse(buf_span(&payload), &content), ERR_DAMAGED);
}

TEST(frames_must_state_their_whole_size) {
    SCOPED(buf) plain = sample(6, 1000, 4);
    uint8_t frames[2000];
    size_t n = ZSTD_compress(frames, sizeof frames / 2, plain.p, plain.n, 3);
    assert_ok(read_as_zstd((span){frames, n}, MIB));
    memcpy(frames + n, frames, n);
    assert_status(read_as_zstd((span){frames, 2 * n}, MIB), ERR_DAMAGED);

    ZSTD_CCtx *unsized = ZSTD_createCCtx();
    ZSTD_CCtx_setParameter(unsized, ZSTD_c_contentSizeFlag, 0);
    n = ZSTD_compress2(unsized, frames, sizeof frames, plain.p, plain.n);
    ZSTD_freeCCtx(unsized);
    assert_status(read_as_zstd((span){frames, n}, MIB), ERR_DAMAGED);
    assert_message("states its size");
    assert_status(read_as_zstd(span_text("not a frame at all"), SIZE_MAX), ERR_DAMAGED);
}

TEST(what_only_looks_like_noise_is_compressed) {
    SCOPED(codec) c = {0};
    for (size_t period = KIB; period <= 32 * KIB; period *= 2) {
        SCOPED(buf) bytes = sample(period, 64 * KIB, 256);
        assert_false(payload_compress(&c, 3, buf_span(&bytes)).compressed);
        for (size_t i = period; i < bytes.n; i++)
            bytes.p[i] = bytes.p[i - period];
        assert_true(payload_compress(&c, 3, buf_span(&bytes)).compressed);
    }
    SCOPED(buf) skewed = sample(1, 64 * KIB, 64);
    assert_true(payload_compress(&c, 3, buf_span(&skewed)).compressed);
    SCOPED(buf) gap = sample(2, 64 * KIB, 256);
    memset(gap.p + 30 * KIB, 0, 2 * KIB);
    assert_true(payload_compress(&c, 3, buf_span(&gap)).compressed);
}

RUN_TESTS(cmocka_unit_test(padme_has_known_values),
          cmocka_unit_test(what_only_looks_like_noise_is_compressed),
          cmocka_unit_test(padme_costs_little_and_leaves_few_sizes),
          cmocka_unit_test(layout_is_header_content_zeros), cmocka_unit_test(payloads_round_trip),
          cmocka_unit_test(largest_content_round_trips),
          cmocka_unit_test(compression_is_used_only_when_it_helps),
          cmocka_unit_test(encoding_does_not_depend_on_the_codecs_past),
          cmocka_unit_test(content_beyond_the_limit_is_refused),
          cmocka_unit_test(truncation_and_unknown_codecs_are_refused),
          cmocka_unit_test(frames_must_state_their_whole_size))
