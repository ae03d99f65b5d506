/* Where bundles and segments end. */
#include "client/backup/writer/grouper.h"
#include "crypto/sha256.h"
#include "support/check.h"

/* A file of one chunk, or with `continues` a further chunk of the file before. */
typedef struct {
    uint32_t size, owner;
    bool is_known, is_noise, stays_alone, continues;
} planned_chunk;

/* For each chunk, the numbers of its bundle and its segment, counted from 1. The first is 0 without a bundle.
 */
typedef struct {
    uint32_t bundle, segment;
} placement;

typedef struct {
    grouper groups;
    shared_chunk *chunks;
    placement *places;
    size_t placed; /* how many chunks are in segments that have ended */
    size_t added;
    uint32_t bundles, segments;
} trial;

static void add_chunk(trial *t, const planned_chunk *plan, size_t i, step_list *list) {
    if (!plan->continues)
        *vec_push(&list->steps) = (step){.kind = STEP_BEGIN, .owner = plan->owner};
    size_t offset = list->data.n;
    uint8_t *bytes = buf_extend(&list->data, plan->size);
    rng_fill(&(rng){.state = i + 1}, bytes, plan->size);
    for (size_t at = 0; at < plan->size && !plan->is_noise; at++)
        bytes[at] &= 0x3f;
    t->chunks[i] = (shared_chunk){.size = plan->size,
                                  .stays_alone = plan->stays_alone,
                                  .ref = {.fingerprint = sha256((span){.p = bytes, .n = plan->size})}};
    *vec_push(&list->steps) = (step){.kind = plan->is_known ? STEP_KNOWN_CHUNK : STEP_NEW_CHUNK,
                                     .size = plan->size,
                                     .offset = offset,
                                     .chunk = &t->chunks[i]};
}

static void note_bundle(trial *t, bundle *ended) {
    SCOPED(buf) scratch = {0};
    span plain = bundle_bytes(ended, &scratch);
    size_t offset = 0;
    t->bundles++;
    assert_in_range(ended->chunks.n, 1, BUNDLE_MAX_CHUNKS);
    assert_in_range(plain.n, 1, BUNDLE_MAX);
    vec_each (chunk, &ended->chunks) {
        size_t i = (size_t)(*chunk - t->chunks);
        digest found = sha256((span){.p = plain.p + offset, .n = (*chunk)->size});
        assert_true(digest_equal(&found, &(*chunk)->ref.fingerprint));
        assert_true(i >= t->placed);
        t->places[i].bundle = t->bundles;
        offset += (*chunk)->size;
    }
    assert_int_equal(offset, plain.n);
    bundle_free(ended);
}

static void note_ends(trial *t, const step_list *list, const group_ends *ends) {
    vec_each (end, ends) {
        if (end->ended) {
            note_bundle(t, end->ended);
            continue;
        }
        size_t before_end = t->added;
        for (size_t i = 0; i < end->steps_before; i++)
            before_end += list->steps.at[i].kind != STEP_BEGIN;
        t->segments++;
        for (; t->placed < before_end; t->placed++)
            t->places[t->placed].segment = t->segments;
    }
}

/* The caller frees the result. */
static placement *group(const planned_chunk *plan, size_t count, size_t chunks_per_batch) {
    AUTO_FREE shared_chunk *chunks = xcalloc(count, sizeof *chunks);
    trial t = {.groups = {.segments = {.average = default_settings.segment_size}, .makes_bundles = true},
               .chunks = chunks,
               .places = xcalloc(count, sizeof(placement))};
    while (t.added < count) {
        SCOPED(step_list) list = {0};
        AUTO_FREE group_ends ends = {0};
        size_t end = LESSER(t.added + chunks_per_batch, count);
        for (size_t i = t.added; i < end; i++)
            add_chunk(&t, &plan[i], i, &list);
        grouper_add(&t.groups, &list, &ends);
        if (end == count)
            grouper_finish(&t.groups, &list, &ends);
        note_ends(&t, &list, &ends);
        t.added = end;
    }
    assert_int_equal(t.placed, count);
    return t.places;
}

/* `expected` has a digit for each chunk: the number of its bundle. */
static void assert_bundles(const planned_chunk *plan, const char *expected) {
    size_t count = strlen(expected);
    AUTO_FREE placement *places = group(plan, count, count);
    AUTO_FREE char *found = xcalloc(count + 1, 1);
    for (size_t i = 0; i < count; i++)
        found[i] = (char)('0' + places[i].bundle);
    assert_string_equal(found, expected);
}

TEST(batches_make_no_difference_and_owners_never_share_a_bundle) {
    enum { CHUNKS = 900 };
    static planned_chunk plan[CHUNKS];
    rng random = {.state = 5};
    for (size_t i = 0; i < CHUNKS; i++)
        plan[i] = (planned_chunk){.size = (uint32_t)(200 + rng_below(&random, 8 * KIB)),
                                  .owner = (uint32_t)(i / 70 % 2),
                                  .is_known = rng_below(&random, 5) == 0,
                                  .is_noise = rng_below(&random, 20) == 0};
    AUTO_FREE placement *whole = group(plan, CHUNKS, CHUNKS);
    assert_true(whole[CHUNKS - 1].segment > 1);
    static const size_t batch_sizes[] = {1, 7, 128};
    for (size_t i = 0; i < COUNT(batch_sizes); i++) {
        AUTO_FREE placement *in_batches = group(plan, CHUNKS, batch_sizes[i]);
        assert_memory_equal(in_batches, whole, CHUNKS * sizeof *whole);
    }
    for (size_t i = 0; i < CHUNKS; i++)
        for (size_t j = 0; j < i; j++)
            if (whole[i].bundle && whole[i].bundle == whole[j].bundle)
                assert_true(plan[i].owner == plan[j].owner && whole[i].segment == whole[j].segment);
}

TEST(a_bundle_of_tiny_files_ends_where_one_substitution_would_be_full) {
    enum { CHUNKS = 2000 };
    static planned_chunk plan[CHUNKS];
    for (size_t i = 0; i < CHUNKS; i++)
        plan[i].size = INLINE_MAX + 1;
    AUTO_FREE placement *places = group(plan, CHUNKS, CHUNKS);
    assert_true(places[CHUNKS - 1].bundle > CHUNKS / BUNDLE_MAX_CHUNKS);
}

TEST(noise_and_a_chunk_that_heals_its_own_package_stay_out) {
    const planned_chunk plan[] = {
        {1000}, {2000, .is_noise = true}, {1000}, {1000, .stays_alone = true}, {40000, .is_noise = true},
        {1000}};
    assert_bundles(plan, "101001");
}

TEST(a_few_known_chunks_are_passed_over_and_more_end_the_bundle) {
    planned_chunk plan[13];
    for (size_t i = 0; i < COUNT(plan); i++)
        plan[i] = (planned_chunk){.size = 1000, .is_known = i != 0 && i != 2 && i != 12};
    assert_bundles(plan, "1010000000002");
}

TEST(the_later_chunks_of_a_large_file_stay_out) {
    const planned_chunk plan[] = {{300 * KIB, .is_known = true}, {1000, .continues = true}, {1000}};
    assert_bundles(plan, "001");
}

RUN_TESTS(cmocka_unit_test(batches_make_no_difference_and_owners_never_share_a_bundle),
          cmocka_unit_test(a_bundle_of_tiny_files_ends_where_one_substitution_would_be_full),
          cmocka_unit_test(noise_and_a_chunk_that_heals_its_own_package_stay_out),
          cmocka_unit_test(a_few_known_chunks_are_passed_over_and_more_end_the_bundle),
          cmocka_unit_test(the_later_chunks_of_a_large_file_stay_out))
