#include "support/vectors.h"

#include "crypto/caont.h"
#include "crypto/sha256.h"

static const caont_scheme schemes[] = {SCHEME_ENHANCED, SCHEME_BASIC};

/* Jobs that own their data. */
typedef caont_jobs batch;

static void batch_free(batch *b) {
    vec_each (job, b)
        free(job->data);
    caont_jobs_free(b);
}

static caont_job *add_random(batch *b, rng *d, size_t size) {
    caont_job *job = vec_push(b);
    *job = (caont_job){xcalloc(size, 1), size};
    rng_fill(d, job->data, size);
    rng_fill(d, &job->key, sizeof job->key);
    return job;
}

static caont_job *add_copy(batch *b, caont_job original) {
    caont_job *job = vec_push(b);
    *job = original;
    job->data = memcpy(xcalloc(original.size, 1), original.data, original.size);
    return job;
}

static void check_known_answers(const json_t *vectors, caont_scheme scheme, const char *name) {
    SCOPED(batch) b = {0};
    AUTO_FREE size_t *source = xcalloc(json_array_size(vectors), sizeof *source);
    for (size_t i = 0; i < json_array_size(vectors); i++) {
        const json_t *v = json_array_get(vectors, i);
        if (strcmp(json_string_value(json_object_get(v, "scheme")), name) != 0)
            continue;
        source[b.n] = i;
        caont_job *job = add_random(&b, &(rng){0}, (size_t)json_integer_value(json_object_get(v, "length")));
        for (size_t at = 0; at < job->size; at++)
            job->data[at] = (uint8_t)(at % 251);
        vector_copy(v, "key", &job->key, sizeof job->key);
    }
    assert_true(b.n > 0);
    caont_seal(scheme, b.at, b.n);
    for (size_t i = 0; i < b.n; i++) {
        digest id = sha256((span){b.at[i].data, b.at[i].size});
        assert_vector(json_array_get(vectors, source[i]), "package_id", SPAN_OF(id));
        assert_vector(json_array_get(vectors, source[i]), "stub", SPAN_OF(b.at[i].stub));
    }
}

TEST(known_answers) {
    OWNED(json_t) file = own_vectors_load("caont.json");
    check_known_answers(json_object_get(file, "vectors"), SCHEME_ENHANCED, "enhanced");
    check_known_answers(json_object_get(file, "vectors"), SCHEME_BASIC, "basic");
}

TEST(opening_gives_back_payload_and_key) {
    rng d = {1};
    for (size_t s = 0; s < COUNT(schemes); s++) {
        SCOPED(batch) plain = {0};
        SCOPED(batch) b = {0};
        for (size_t i = 0; i < 210; i++)
            add_copy(&b, *add_random(&plain, &d, i < 200 ? i : rng_below(&d, MIB)));
        caont_seal(schemes[s], b.at, b.n);
        vec_each (job, &b)
            job->key = (mle_key){0};
        caont_open(schemes[s], b.at, b.n);
        for (size_t i = 0; i < b.n; i++) {
            assert_true(b.at[i].intact);
            assert_memory_equal(b.at[i].data, plain.at[i].data, plain.at[i].size);
            assert_memory_equal(&b.at[i].key, &plain.at[i].key, sizeof(mle_key));
        }
    }
}

TEST(package_does_not_depend_on_its_batch) {
    rng d = {2};
    for (size_t s = 0; s < COUNT(schemes); s++) {
        SCOPED(batch) alone = {0};
        SCOPED(batch) together = {0};
        for (size_t i = 0; i < 40; i++)
            add_copy(&together, *add_random(&alone, &d, 1 + rng_below(&d, 5000)));
        caont_seal(schemes[s], together.at, together.n);
        for (size_t i = 0; i < alone.n; i++) {
            caont_seal(schemes[s], &alone.at[i], 1);
            assert_memory_equal(alone.at[i].data, together.at[i].data, alone.at[i].size);
            assert_memory_equal(&alone.at[i].stub, &together.at[i].stub, sizeof(caont_stub));
        }
    }
}

/* Opens the batch, of which only the first job is undamaged. */
static void assert_only_first_intact(caont_scheme scheme, batch *b) {
    vec_each (job, b)
        job->intact = job != b->at;
    caont_open(scheme, b->at, b->n);
    vec_each (job, b)
        assert_int_equal(job->intact, job == b->at);
}

TEST(every_flipped_bit_is_caught) {
    static const size_t sizes[] = {0, 1, 31, 32, 33, 64, 100, 257};
    rng d = {3};
    for (size_t i = 0; i < COUNT(schemes) * COUNT(sizes); i++) {
        SCOPED(batch) b = {0};
        size_t size = sizes[i / 2];
        caont_seal(schemes[i % 2], add_random(&b, &d, size), 1);
        for (size_t bit = 0; bit < 8 * size; bit++)
            flip_bit(add_copy(&b, b.at[0])->data, bit);
        for (size_t bit = 0; bit < 8 * sizeof(caont_stub); bit++)
            flip_bit(&add_copy(&b, b.at[0])->stub, bit);
        assert_only_first_intact(schemes[i % 2], &b);
    }
}

TEST(damage_that_cancels_in_the_fold_is_caught) {
    SCOPED(batch) b = {0};
    caont_seal(SCHEME_ENHANCED, add_random(&b, &(rng){4}, 128), 1);
    for (size_t bit = 0; bit < 256; bit++) {
        caont_job *job = add_copy(&b, b.at[0]);
        flip_bit(job->data, bit);
        flip_bit(job->data + 32, bit);
        job = add_copy(&b, b.at[0]);
        flip_bit(job->data, bit);
        flip_bit(job->stub.b + 32, bit);
    }
    assert_only_first_intact(SCHEME_ENHANCED, &b);
}

TEST(truncation_and_a_foreign_stub_are_caught) {
    rng d = {5};
    for (size_t s = 0; s < COUNT(schemes); s++) {
        SCOPED(batch) b = {0};
        add_random(&b, &d, 96);
        add_random(&b, &d, 96);
        b.at[1].key = b.at[0].key;
        caont_seal(schemes[s], b.at, 2);
        b.at[1].stub = b.at[0].stub;
        for (size_t size = 0; size < 96; size++)
            add_copy(&b, b.at[0])->size = size;
        assert_only_first_intact(schemes[s], &b);
    }
}

/* G(K) is what the basic scheme makes of zeros. */
static size_t bytes_exposed_by_key(caont_scheme scheme) {
    SCOPED(batch) b = {0};
    add_random(&b, &(rng){6}, 4096);
    add_copy(&b, b.at[0]);
    memset(add_copy(&b, b.at[0])->data, 0, 4096);
    caont_seal(scheme, &b.at[1], 1);
    caont_seal(SCHEME_BASIC, &b.at[2], 1);
    size_t exposed = 0;
    for (size_t i = 0; i < 4096; i++)
        exposed += (b.at[1].data[i] ^ b.at[2].data[i]) == b.at[0].data[i];
    return exposed;
}

TEST(key_without_stub_opens_only_the_basic_scheme) {
    assert_int_equal(bytes_exposed_by_key(SCHEME_BASIC), 4096);
    assert_in_range(bytes_exposed_by_key(SCHEME_ENHANCED), 0, 40);
}

RUN_TESTS(cmocka_unit_test(known_answers), cmocka_unit_test(opening_gives_back_payload_and_key),
          cmocka_unit_test(package_does_not_depend_on_its_batch),
          cmocka_unit_test(every_flipped_bit_is_caught),
          cmocka_unit_test(damage_that_cancels_in_the_fold_is_caught),
          cmocka_unit_test(truncation_and_a_foreign_stub_are_caught),
          cmocka_unit_test(key_without_stub_opens_only_the_basic_scheme))
