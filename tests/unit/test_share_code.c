/* Cutting blobs into shares, and the checksums of shares, copies and labels. */
#include "format/site_label.h"
#include "support/check.h"

typedef struct {
    share_code code;
    buf blob;
    buf shares[MAX_SITES];
} coded_blob;

static void coded_blob_free(coded_blob *coded) {
    buf_free(&coded->blob);
    for (size_t i = 0; i < MAX_SITES; i++)
        buf_free(&coded->shares[i]);
}

static void encode(coded_blob *coded, size_t size) {
    buf *shares[MAX_SITES];
    for (size_t i = 0; i < MAX_SITES; i++)
        shares[i] = &coded->shares[i];
    rng_fill(&(rng){size}, buf_extend(&coded->blob, size + 1), size);
    coded->blob.n = size;
    const span parts[] = {{coded->blob.p, size / 3}, {NULL, 0}, {coded->blob.p + size / 3, size - size / 3}};
    shares_encode(coded->code, "blob", parts, COUNT(parts), shares);
}

static bool join(const coded_blob *coded, const char *name, site_set at_hand, buf *out) {
    span shares[MAX_SITES] = {0};
    for (size_t i = 0; i < coded->code.count; i++)
        if (site_set_has(at_hand, i))
            shares[i] = buf_span(&coded->shares[i]);
    out->n = 0;
    return shares_join(coded->code, name, shares, SIZE_MAX, out);
}

TEST(any_k_shares_give_the_blob_and_fewer_do_not) {
    static const share_code codes[] = {{1, 2}, {2, 2}, {1, 3}, {2, 3}, {3, 5}, {2, 6}, {4, 8}};
    SCOPED(buf) joined = {0};
    for (size_t c = 0; c < COUNT(codes); c++) {
        size_t stripe = stripe_bytes(codes[c]);
        const size_t sizes[] = {0, 1, stripe - 1, stripe, stripe + 1, 3 * stripe + SHARE_PAYLOAD};
        for (size_t s = 0; s < COUNT(sizes); s++) {
            SCOPED(coded_blob) coded = {.code = codes[c]};
            encode(&coded, sizes[s]);
            for (site_set at_hand = 0; at_hand < site_bit(codes[c].count); at_hand++) {
                bool is_whole = join(&coded, "blob", at_hand, &joined);
                assert_int_equal(is_whole, site_set_size(at_hand) >= codes[c].need);
                assert_true(!is_whole || span_equal(buf_span(&joined), buf_span(&coded.blob)));
            }
        }
    }
}

TEST(the_largest_codes_work_without_their_first_shares) {
    SCOPED(buf) joined = {0};
    for (size_t need = 1; need <= MAX_SITES; need++) {
        SCOPED(coded_blob) coded = {.code = {.need = need, .count = MAX_SITES}};
        encode(&coded, 100000);
        assert_true(join(&coded, "blob", (site_bit(need) - 1) << (MAX_SITES - need), &joined));
        assert_true(span_equal(buf_span(&joined), buf_span(&coded.blob)));
    }
}

TEST(each_stripe_may_lose_another_share) {
    SCOPED(coded_blob) coded = {.code = {.need = 2, .count = 3}};
    SCOPED(buf) joined = {0};
    encode(&coded, 6 * stripe_bytes(coded.code));
    for (size_t stripe = 0; stripe < 6; stripe++)
        coded.shares[stripe % 3].p[stripe * SHARE_BLOCK + stripe * 819] ^= 1;
    assert_true(join(&coded, "blob", 7, &joined));
    assert_true(span_equal(buf_span(&joined), buf_span(&coded.blob)));

    coded.shares[1].p[0] ^= 1;
    assert_false(join(&coded, "blob", 7, &joined));
    size_t lost = stripe_bytes(coded.code);
    assert_int_equal(joined.n, coded.blob.n);
    assert_memory_equal(joined.p + lost, coded.blob.p + lost, joined.n - lost);
}

TEST(a_whole_block_in_the_wrong_place_is_bad) {
    SCOPED(coded_blob) coded = {.code = {.need = 1, .count = 2}};
    encode(&coded, 2 * SHARE_PAYLOAD);
    const uint8_t *block = coded.shares[0].p;
    uint32_t size;
    assert_true(share_block_is_good(share_seed(coded.code, "blob", 0), 0, block, &size));
    assert_int_equal(size, coded.blob.n);
    assert_false(share_block_is_good(share_seed(coded.code, "blob", 0), 1, block, &size));
    assert_false(share_block_is_good(share_seed(coded.code, "blob", 1), 0, block, &size));
    assert_false(share_block_is_good(share_seed(coded.code, "other", 0), 0, block, &size));
    assert_false(share_block_is_good(share_seed((share_code){1, 3}, "blob", 0), 0, block, &size));
}

TEST(a_copy_is_bound_to_its_bytes_and_its_name) {
    SCOPED(buf) copy = {0};
    span text = span_text("roster"), blob;
    copy_encode("a", &text, 1, &copy);
    assert_true(copy_decode("a", buf_span(&copy), &blob));
    assert_true(span_equal(blob, text));
    assert_false(copy_decode("b", buf_span(&copy), &blob));
    for (size_t i = 0; i < copy.n; i++) {
        assert_false(copy_decode("a", (span){copy.p, i}, &blob));
        copy.p[i] ^= 0x10;
        assert_false(copy_decode("a", buf_span(&copy), &blob));
        copy.p[i] ^= 0x10;
    }
}

static STATUS round_trip(site_label label) {
    SCOPED(buf) bytes = {0};
    site_label decoded;
    site_label_encode(&label, &bytes);
    TRY(site_label_decode(buf_span(&bytes), &decoded));
    assert_true(arrangement_equal(&decoded.all, &label.all));
    assert_int_equal(decoded.share, label.share);
    bytes.p[4]++;
    assert_status(site_label_decode(buf_span(&bytes), &decoded), ERR_NEWER);
    return OK;
}

TEST(a_label_must_make_sense) {
    assert_ok(round_trip((site_label){.all = {.code = {2, 3}, .generation = 7, .decider = 1}, .share = 2}));
    assert_status(round_trip((site_label){.all = {.code = {4, 3}, .generation = 1}}), ERR_DAMAGED);
    assert_status(round_trip((site_label){.all = {.code = {0, 3}, .generation = 1}}), ERR_DAMAGED);
    assert_status(round_trip((site_label){.all = {.code = {2, 17}, .generation = 1}}), ERR_DAMAGED);
    assert_status(round_trip((site_label){.all = {.code = {2, 3}, .generation = 1}, .share = 3}),
                  ERR_DAMAGED);
}

RUN_TESTS(cmocka_unit_test(any_k_shares_give_the_blob_and_fewer_do_not),
          cmocka_unit_test(the_largest_codes_work_without_their_first_shares),
          cmocka_unit_test(each_stripe_may_lose_another_share),
          cmocka_unit_test(a_whole_block_in_the_wrong_place_is_bad),
          cmocka_unit_test(a_copy_is_bound_to_its_bytes_and_its_name),
          cmocka_unit_test(a_label_must_make_sense))
