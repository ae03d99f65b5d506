/* What a site of a dispersal may answer: a label, a whole copy, or its share of a blob. */
#include "format/site_label.h"
#include "fuzz/harness.h"

enum { LABEL, COPY, SHARE, CHOICES };
enum { BLOB_BYTES = 3 * SHARE_PAYLOAD };

static const share_code code = {.need = 2, .count = 3};
static const char name[] = "containers/ab/abababababababababababababababab";
static uint8_t blob[BLOB_BYTES];
static buf shares[3];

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

/* The other two shares are enough, so no damage to the first may show. */
static void try_share(span bytes) {
    SCOPED(buf) joined = {0};
    span at_hand[MAX_SITES] = {bytes, buf_span(&shares[1]), buf_span(&shares[2])};
    EXPECT(shares_join(code, name, at_hand, sizeof blob, &joined));
    EXPECT(span_equal(buf_span(&joined), SPAN_OF(blob)));

    joined.n = 0;
    at_hand[1] = (span){0};
    bool is_whole = shares_join(code, name, at_hand, sizeof blob, &joined);
    EXPECT(!is_whole || span_equal(buf_span(&joined), SPAN_OF(blob)));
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
