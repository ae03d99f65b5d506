#include "support/vectors.h"

#include "crypto/sha256.h"

#include <openssl/sha.h>

typedef struct {
    size_t length;
    bool suffixed;
} shape;

/* Each message ends where its allocation does, so that AddressSanitizer sees a read past it. */
static void check_batch(rng *d, const shape *shapes, size_t count) {
    AUTO_FREE sha256_job *jobs = xcalloc(count, sizeof *jobs);
    AUTO_FREE digest *found = xcalloc(count, sizeof *found);
    AUTO_FREE digest *expected = xcalloc(count, sizeof *expected);
    AUTO_FREE digest *suffixes = xcalloc(count, sizeof *suffixes);
    AUTO_FREE uint8_t **blocks = xcalloc(count, sizeof *blocks);
    for (size_t i = 0; i < count; i++) {
        size_t n = shapes[i].length, skew = 1 + i % 7;
        AUTO_FREE uint8_t *whole = xcalloc(n + sizeof(digest), 1);
        rng_fill(d, whole, n + sizeof(digest));
        SHA256(whole, n + (shapes[i].suffixed ? sizeof(digest) : 0), expected[i].b);
        blocks[i] = xcalloc(skew + n, 1);
        memcpy(blocks[i] + skew, whole, n);
        memcpy(&suffixes[i], whole + n, sizeof(digest));
        span data = {n ? blocks[i] + skew : NULL, n};
        jobs[i] = (sha256_job){data, shapes[i].suffixed ? suffixes[i].b : NULL, &found[i]};
    }
    sha256_many(jobs, count);
    for (size_t i = 0; i < count; i++) {
        if (!digest_equal(&found[i], &expected[i]))
            fail_msg("message %zu of %zu is wrong: %zu bytes, suffix %d", i, count, shapes[i].length,
                     shapes[i].suffixed);
        free(blocks[i]);
    }
}

static void check_block_edges(rng *d) {
    shape all[2 * 260];
    for (size_t i = 0; i < COUNT(all); i++)
        all[i] = (shape){i / 2, i % 2};
    check_batch(d, all, COUNT(all));
    for (size_t i = 0; i < COUNT(all); i++) {
        shape same[16];
        for (size_t j = 0; j < COUNT(same); j++)
            same[j] = all[i];
        check_batch(d, same, COUNT(same));
        check_batch(d, (const shape[]){all[i], {1000, false}}, 2);
    }
}

static void check_unequal_lengths(rng *d) {
    shape shapes[70] = {0};
    for (size_t count = 0; count <= COUNT(shapes); count++) {
        for (size_t i = 0; i < count; i++)
            shapes[i] = (shape){rng_below(d, (size_t)1 << rng_below(d, 15)), rng_below(d, 2)};
        check_batch(d, shapes, count);
    }
}

static void check_long_messages(rng *d) {
    shape shapes[20] = {{4 * MIB + 1, true}, {MIB, false}, {0, true}};
    for (size_t i = 3; i < COUNT(shapes); i++)
        shapes[i] = (shape){256 * KIB + 13 * i - 65, i % 2};
    check_batch(d, shapes, COUNT(shapes));
}

static void check_kernel(const char *name) {
    if (sha256_select(name) != OK)
        skip_because("this processor or build lacks the kernel %s", name);
    assert_string_equal(sha256_selected(), name);
    rng d = {1};
    check_block_edges(&d);
    check_unequal_lengths(&d);
    check_long_messages(&d);
}

TEST(avx512_agrees_with_openssl) {
    check_kernel("avx512");
}

TEST(shani_agrees_with_openssl) {
    check_kernel("shani");
}

TEST(portable_path_agrees_with_openssl) {
    assert_ok(sha256_select("openssl"));
    check_kernel("openssl");
}

TEST(parts_hash_as_their_concatenation) {
    uint8_t message[150];
    digest expected;
    rng_fill(&(rng){2}, message, sizeof message);
    SHA256(message, sizeof message, expected.b);
    for (size_t cut = 0; cut <= sizeof message; cut++) {
        digest found = SHA256_OF({message, cut}, {NULL, 0}, {message + cut, sizeof message - cut});
        assert_span_equal(SPAN_OF(found), SPAN_OF(expected));
    }
    digest whole = sha256(SPAN_OF(message));
    assert_span_equal(SPAN_OF(whole), SPAN_OF(expected));
}

TEST(unknown_kernel_is_refused_and_changes_nothing) {
    assert_ok(sha256_select(NULL));
    const char *best = sha256_selected();
    assert_status(sha256_select("neon"), ERR_USAGE);
    assert_message("\"neon\"");
    assert_string_equal(sha256_selected(), best);
}

RUN_TESTS(cmocka_unit_test(avx512_agrees_with_openssl), cmocka_unit_test(shani_agrees_with_openssl),
          cmocka_unit_test(portable_path_agrees_with_openssl),
          cmocka_unit_test(parts_hash_as_their_concatenation),
          cmocka_unit_test(unknown_kernel_is_refused_and_changes_nothing))
