/* If zstd's output changes, what a new build stores is no longer shared with what earlier builds stored. */
#include "support/check.h"

#include "base/text.h"
#include "chunk/payload.h"
#include "chunk/zstd_version.h"
#include "crypto/sha256.h"

#include <zstd.h>

enum { MOST_LEVEL = 19, WORDS = 2000, LONGEST_WORD = 12 };

/* Each is the start of the SHA-256 of all the samples' frames at one level, from level 1 up. */
static const char *const known_answers[MOST_LEVEL] = {
    "74bb9f73229880a6", "a97de585aab7bd02", "6a6d30dc720dd488", "ab47967c4c602517", "39c517a0a56d17e8",
    "607b0add6d77a097", "3b005214a5b86397", "cdce229cedb2ea28", "0d70b5c0af4b6eaf", "47df7012159f3625",
    "04569be5460f679e", "0ea9bfa8c682ad5c", "aa13051f0b51510d", "7200ae015045ce12", "7200ae015045ce12",
    "4f8d577cc6441309", "00e536e381c1241f", "ffd3dcae1518b40e", "1a0c516ff7d46908",
};

/* zstd chooses other parameters up to 16, 128 and 256 KiB, and splits what is longer than 128 KiB into
 * blocks. */
static const size_t sample_sizes[] = {700, 12 * KIB, 64 * KIB, 200 * KIB, 300 * KIB};

/* Words of unequal frequency. The vocabulary changes now and then, which gives zstd reason to split a block.
 */
static void add_prose(size_t size, buf *out) {
    rng generator = {size};
    while (out->n < size) {
        size_t vocabulary = out->n / (40 * KIB);
        size_t rank = rng_below(&generator, 1 + rng_below(&generator, WORDS));
        rng spelling = {vocabulary * WORDS + rank};
        for (size_t left = 1 + rng_below(&spelling, LONGEST_WORD); left; left--)
            buf_u8(out, (uint8_t)('A' + 8 * vocabulary + rng_below(&spelling, 26)));
        buf_u8(out, ' ');
    }
    out->n = size;
}

static digest hash_of_frames(payload_content (*compress)(codec *, int, span), int level) {
    SCOPED(codec) c = {0};
    SCOPED(buf) frames = {0};
    for (size_t i = 0; i < COUNT(sample_sizes); i++) {
        SCOPED(buf) plain = {0};
        add_prose(sample_sizes[i], &plain);
        payload_content content = compress(&c, level, buf_span(&plain));
        assert_true(content.compressed);
        buf_add(&frames, content.bytes);
    }
    return sha256(buf_span(&frames));
}

TEST(the_headers_belong_to_the_library) {
    assert_string_equal(zstd_version(), ZSTD_VERSION_STRING);
}

TEST(every_level_gives_the_known_bytes) {
#ifdef REED_OTHER_ZSTD
    print_message("This build was configured with another zstd than the pinned one.\n");
    skip();
#endif
    for (int level = 1; level <= MOST_LEVEL; level++) {
        digest hash = hash_of_frames(payload_compress, level);
        assert_string_equal(hex_of((span){hash.b, 8}).s, known_answers[level - 1]);
    }
    digest of_bundles = hash_of_frames(payload_compress_bundle, ZSTD_CLEVEL_DEFAULT);
    assert_string_equal(hex_of((span){of_bundles.b, 8}).s, "1449993b9d4df318");
    assert_true(zstd_is_pinned());
}

RUN_TESTS(cmocka_unit_test(the_headers_belong_to_the_library),
          cmocka_unit_test(every_level_gives_the_known_bytes))
