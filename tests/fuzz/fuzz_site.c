/* What a site of a dispersal may answer: a label, a whole copy, or its share of a blob. */
#include "format/site_label.h"
#include "fuzz/harness.h"

#include <isa-l/crc64.h>

enum { LABEL, COPY, SHARE, CHOICES };
enum { BLOB_BYTES = 3 * SHARE_PAYLOAD };

static const share_code code = {.need = 2, .count = 3};
static const char name[] = "containers/ab/abababababababababababababababab";
static uint8_t blob[BLOB_BYTES];
static buf shares[3];

static void seed_share_of_another_blob(void) {
    SCOPED(buf) first = {0};
    SCOPED(buf) second = {0};
    SCOPED(buf) third = {0};
    shares_encode(code, name, (const span[]){span_text("a lie")}, 1, (buf *const[]){&first, &second, &third});
    seed_with(SHARE, buf_span(&first));
}

void fuzz_start(void) {
    SCOPED(buf) label = {0};
    SCOPED(buf) copy = {0};
    site_label_encode(&(site_label){.all = {.code = code, .generation = 1}, .share = 2}, &label);
    seed_with(LABEL, buf_span(&label));
    copy_encode(name, (const span[]){buf_span(&label)}, 1, &copy);
    seed_with(COPY, buf_span(&copy));

    for (size_t i = 0; i < sizeof blob; i++)
        blob[i] = (uint8_t)(i % 251);
    shares_encode(code, name, (const span[]){SPAN_OF(blob)}, 1,
                  (buf *const[]){&shares[0], &shares[1], &shares[2]});
    seed_with(SHARE, buf_span(&shares[0]));
    seed_share_of_another_blob();
}

static void try_label(span bytes) {
    site_label label;
    SCOPED(buf) again = {0};
    if (!decoded(site_label_decode(bytes, &label)))
        return;
    EXPECT(label.all.code.need >= 1 && label.all.code.need <= label.all.code.count);
    EXPECT(label.all.code.count <= MAX_SITES);
    EXPECT(label.share < label.all.code.count && label.all.decider < label.all.code.count);
    site_label_encode(&label, &again);
    EXPECT(span_equal(buf_span(&again), bytes));
}

static void try_copy(span bytes) {
    span inside;
    SCOPED(buf) again = {0};
    if (!copy_decode(name, bytes, &inside))
        return;
    copy_encode(name, &inside, 1, &again);
    EXPECT(span_equal(buf_span(&again), bytes));
}

/* Whether a block differs from the true one, and yet has the right checksum. libFuzzer makes those by copying
 * from the comparisons that it sees. This does not ask share_block_is_good, which is being tested. */
static bool has_forged_block(span share) {
    enum { CHECKED_BYTES = SHARE_BLOCK - sizeof(uint64_t) };
    reader given = reader_of(share), true_share = reader_of(buf_span(&shares[0]));
    for (uint64_t seed = share_seed(code, name, 0); given.n >= SHARE_BLOCK && true_share.n; seed++) {
        span checked = rd_take(&given, CHECKED_BYTES);
        bool has_checksum = rd_u64(&given) == crc64_ecma_refl(seed, checked.p, checked.n);
        span true_block = rd_take(&true_share, SHARE_BLOCK);
        if (has_checksum && memcmp(checked.p, true_block.p, checked.n) != 0)
            return true;
    }
    return false;
}

/* The other two shares are enough, so no rot in the first may show. A forgery may, since it is the server
 * that finds those, by the hashes. */
static void try_share(span bytes) {
    SCOPED(buf) joined = {0};
    bool is_forged = has_forged_block(bytes);
    span at_hand[MAX_SITES] = {bytes, buf_span(&shares[1]), buf_span(&shares[2])};
    bool is_whole = shares_join(code, name, at_hand, sizeof blob, &joined);
    EXPECT(joined.n <= sizeof blob);
    EXPECT(is_forged || (is_whole && span_equal(buf_span(&joined), SPAN_OF(blob))));

    joined.n = 0;
    at_hand[1] = (span){0};
    is_whole = shares_join(code, name, at_hand, sizeof blob, &joined);
    EXPECT(is_forged || !is_whole || span_equal(buf_span(&joined), SPAN_OF(blob)));
}

void fuzz_one(span input) {
    if (input.n == 0)
        return;
    span rest = {.p = input.p + 1, .n = input.n - 1};
    switch (input.p[0] % CHOICES) {
    case LABEL:
        try_label(rest);
        break;
    case COPY:
        try_copy(rest);
        break;
    default:
        try_share(rest);
    }
}
