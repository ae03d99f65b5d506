#include "support/vectors.h"

#include "chunk/chunker.h"
#include "crypto/sha256.h"

typedef VEC(size_t) offsets;

static chunker chunker_of(chunker_kind kind, size_t average, uint8_t secret) {
    chunker c;
    chunker_init(&c, &(settings){.chunker = kind, .chunk_size = (uint32_t)average}, &(secret_key){{secret}});
    return c;
}

static buf noise(uint64_t seed, size_t n) {
    buf b = {0};
    rng_fill(&(rng){seed}, buf_extend(&b, n), n);
    return b;
}

static offsets chunk_ends(const chunker *c, span data) {
    offsets ends = {0};
    for (size_t at = 0; at < data.n;) {
        size_t left = data.n - at, n = chunker_cut(c, (span){data.p + at, left});
        assert_in_range(n, LESSER(c->min_size, left), LESSER(c->max_size, left));
        vec_add(&ends, at += n);
    }
    return ends;
}

static offsets segment_ends(const chunker *c, size_t average, span data) {
    AUTO_FREE offsets chunks = chunk_ends(c, data);
    offsets ends = {0};
    segmenter s = {.average = average};
    size_t start = 0;
    vec_each (end, &chunks) {
        digest fingerprint = sha256((span){data.p + start, *end - start});
        if (segmenter_add(&s, &fingerprint, *end - start))
            vec_add(&ends, *end);
        start = *end;
    }
    return ends;
}

static bool has(const offsets *list, size_t offset) {
    vec_each (item, list)
        if (*item == offset)
            return true;
    return false;
}

TEST(sizes_keep_their_bounds_and_mean) {
    static const struct {
        chunker_kind kind;
        size_t average, min_size, max_size;
    } cases[] = {
        {CHUNKER_FASTCDC, 2 * KIB, 512, 8 * KIB},          {CHUNKER_FASTCDC, 64 * KIB, 16 * KIB, 256 * KIB},
        {CHUNKER_FASTCDC, 256 * KIB, 64 * KIB, CHUNK_MAX}, {CHUNKER_RABIN, 2 * KIB, 512, 4 * KIB},
        {CHUNKER_RABIN, 8 * KIB, 2 * KIB, 16 * KIB},       {CHUNKER_RABIN, 64 * KIB, 16 * KIB, 128 * KIB},
        {CHUNKER_FIXED, 8 * KIB, 8 * KIB, 8 * KIB}};
    SCOPED(buf) data = noise(1, 32 * MIB);
    for (size_t i = 0; i < COUNT(cases); i++) {
        size_t average = cases[i].average, total = LESSER(data.n, 1000 * average);
        chunker c = chunker_of(cases[i].kind, average, 1);
        AUTO_FREE offsets ends = chunk_ends(&c, (span){data.p, total});
        for (size_t j = 0; j + 1 < ends.n; j++)
            assert_in_range(ends.at[j] - (j ? ends.at[j - 1] : 0), cases[i].min_size, cases[i].max_size);
        assert_in_range(total, ends.n * average / 100 * 87, ends.n * average / 100 * 113);
    }
}

TEST(uniform_data_is_cut_at_the_limit) {
    static const size_t limits[] = {
        [CHUNKER_FASTCDC] = 32 * KIB, [CHUNKER_RABIN] = 16 * KIB, [CHUNKER_FIXED] = 8 * KIB};
    AUTO_FREE uint8_t *zeros = xcalloc(64 * KIB, 1);
    for (chunker_kind kind = CHUNKER_FASTCDC; kind <= CHUNKER_FIXED; kind++) {
        chunker c = chunker_of(kind, 8 * KIB, 1);
        assert_int_equal(chunker_cut(&c, (span){zeros, 64 * KIB}), limits[kind]);
    }
}

TEST(cut_does_not_depend_on_what_follows) {
    for (chunker_kind kind = CHUNKER_FASTCDC; kind <= CHUNKER_FIXED; kind++) {
        chunker c = chunker_of(kind, 2 * KIB, 1);
        SCOPED(buf) data = noise(2, 2 * c.max_size);
        size_t cut = chunker_cut(&c, buf_span(&data));
        for (size_t n = 0; n <= cut + 100; n++) {
            AUTO_FREE uint8_t *exact = memcpy(xcalloc(n, 1), data.p, n);
            assert_int_equal(chunker_cut(&c, (span){exact, n}), LESSER(n, cut));
        }
    }
}

/* Long division by x^55 + x^24 + 1, one bit at a time. */
static uint64_t rabin_of_window(const chunker *c, const uint8_t *end) {
    uint64_t remainder = 0;
    for (const uint8_t *p = end - 48; p < end; p++) {
        for (int bit = 7; bit >= 0; bit--) {
            remainder = remainder << 1 | (c->substitute[*p] >> bit & 1);
            if (remainder >> 55)
                remainder ^= (uint64_t)1 << 55 | 1 << 24 | 1;
        }
    }
    return remainder;
}

TEST(rolling_rabin_agrees_with_long_division) {
    chunker c = chunker_of(CHUNKER_RABIN, 2 * KIB, 1);
    bool seen[256] = {0};
    for (size_t i = 0; i < 256; i++)
        seen[c.substitute[i]] = true;
    assert_null(memchr(seen, false, sizeof seen));
    for (uint64_t seed = 0; seed < 20; seed++) {
        SCOPED(buf) data = noise(seed, c.max_size);
        size_t cut = c.min_size + 1;
        while (cut < c.max_size && rabin_of_window(&c, data.p + cut) % c.average != c.average - 1)
            cut++;
        assert_int_equal(chunker_cut(&c, buf_span(&data)), cut);
    }
}

typedef struct {
    size_t at, n;
} insertion;

static buf with_insertion(span data, insertion edit) {
    buf edited = {0};
    buf_put(&edited, data.p, edit.at);
    rng_fill(&(rng){edit.at}, buf_extend(&edited, edit.n), edit.n);
    buf_put(&edited, data.p + edit.at, data.n - edit.at);
    return edited;
}

/* Counts the boundaries that are gone, all of which must lie within `reach` after the insertion. */
static size_t count_moved(const offsets *before, const offsets *after, insertion edit, size_t reach) {
    size_t moved = 0;
    vec_each (end, before) {
        if (has(after, *end <= edit.at ? *end : *end + edit.n))
            continue;
        assert_in_range(*end, edit.at + 1, edit.at + reach);
        moved++;
    }
    return moved;
}

TEST(insertion_moves_only_nearby_boundaries) {
    enum { CHUNK = 2048, SEGMENT = 16 * CHUNK, EDITS = 12 };
    SCOPED(buf) data = noise(3, 2 * MIB);
    rng d = {4};
    for (chunker_kind kind = CHUNKER_FASTCDC; kind <= CHUNKER_RABIN; kind++) {
        chunker c = chunker_of(kind, CHUNK, 1);
        AUTO_FREE offsets chunks = chunk_ends(&c, buf_span(&data));
        AUTO_FREE offsets segments = segment_ends(&c, SEGMENT, buf_span(&data));
        size_t moved_chunks = 0, moved_segments = 0;
        for (size_t i = 0; i < EDITS; i++) {
            insertion edit = {rng_below(&d, MIB / 2), i % 2 ? 1 : 1 + rng_below(&d, SEGMENT)};
            SCOPED(buf) edited = with_insertion(buf_span(&data), edit);
            AUTO_FREE offsets new_chunks = chunk_ends(&c, buf_span(&edited));
            AUTO_FREE offsets new_segments = segment_ends(&c, SEGMENT, buf_span(&edited));
            moved_chunks += count_moved(&chunks, &new_chunks, edit, 16 * CHUNK);
            moved_segments += count_moved(&segments, &new_segments, edit, 16 * SEGMENT);
        }
        assert_in_range(moved_chunks, 0, 2 * EDITS);
        assert_in_range(moved_segments, 0, 2 * EDITS);
    }
}

TEST(another_secret_gives_other_cuts) {
    SCOPED(buf) data = noise(5, MIB);
    for (chunker_kind kind = CHUNKER_FASTCDC; kind <= CHUNKER_RABIN; kind++) {
        chunker ours = chunker_of(kind, 2 * KIB, 1), same = chunker_of(kind, 2 * KIB, 1);
        chunker theirs = chunker_of(kind, 2 * KIB, 2);
        AUTO_FREE offsets ends = chunk_ends(&ours, buf_span(&data));
        AUTO_FREE offsets same_ends = chunk_ends(&same, buf_span(&data));
        AUTO_FREE offsets their_ends = chunk_ends(&theirs, buf_span(&data));
        size_t shared = 0;
        vec_each (end, &ends) {
            assert_true(has(&same_ends, *end));
            shared += has(&their_ends, *end);
        }
        assert_in_range(shared, 1, ends.n / 50);
    }
}

TEST(segments_cut_on_content_for_any_chunk_size) {
    enum { SEGMENTS = 400 };
    rng d = {6};
    for (size_t chunk = KIB; chunk <= 64 * KIB; chunk *= 8) {
        segmenter s = {.average = MIB};
        size_t total = 0, at_limit = 0;
        for (size_t i = 0; i < SEGMENTS; i++) {
            digest fingerprint, smallest;
            size_t size = 0, last;
            do {
                rng_fill(&d, &fingerprint, sizeof fingerprint);
                if (size == 0 || digest_compare(&fingerprint, &smallest) < 0)
                    smallest = fingerprint;
                size += last = chunk / 2 + rng_below(&d, chunk);
            } while (!segmenter_add(&s, &fingerprint, last));
            assert_memory_equal(&s.smallest, &smallest, sizeof smallest);
            assert_in_range(size, MIB / 2, 2 * MIB + last - 1);
            at_limit += size >= 2 * MIB;
            total += size;
        }
        assert_in_range(total / SEGMENTS, MIB / 10 * 9, MIB / 10 * 11);
        assert_in_range(at_limit, 1, SEGMENTS / 10);
    }
}

TEST(entries_and_tiny_chunks_end_a_segment_at_the_step_limit) {
    segmenter s = {.average = MIB};
    const digest fingerprint = {{7}};
    for (size_t i = 0; i < 2 * SEGMENT_MAX_STEPS; i++)
        assert_false(segmenter_add_entry(&s));
    for (size_t step = 1; step <= SEGMENT_MAX_STEPS; step++)
        assert_int_equal(step % 2 ? segmenter_add(&s, &fingerprint, 1) : segmenter_add_entry(&s),
                         step == SEGMENT_MAX_STEPS);
    for (size_t step = 1; step <= SEGMENT_MAX_STEPS; step++)
        assert_int_equal(segmenter_add(&s, &fingerprint, 1), step == SEGMENT_MAX_STEPS);
}

static STATUS reread(const settings *s, settings *out) {
    SCOPED(buf) bytes = {0};
    settings_write(s, &bytes);
    reader r = reader_of(buf_span(&bytes));
    settings_read(&r, out);
    return rd_finish(&r, "the settings");
}

TEST(settings_round_trip_and_unsafe_ones_are_refused) {
    const settings paper = {CHUNKER_RABIN, 8 * KIB, 2 * MIB, SCHEME_BASIC, KEYS_CHUNK, OPRF_RSA, 0, false};
    settings found, bad[] = {paper, paper, paper, paper, paper, paper, paper};
    assert_ok(reread(&default_settings, &found));
    assert_true(settings_equal(&found, &default_settings));
    assert_ok(reread(&paper, &found));
    assert_true(settings_equal(&found, &paper));
    assert_false(settings_equal(&found, &default_settings));
    bad[0].keys = KEYS_SEGMENT;
    bad[1].chunk_size = CHUNK_SIZE_MIN / 2;
    bad[2].chunk_size = CHUNK_SIZE_MAX * 2;
    bad[3].chunk_size = 3 * KIB;
    bad[4].segment_size = paper.chunk_size - 1;
    bad[5].segment_size = SEGMENT_SIZE_MAX + 1;
    bad[6].compression = 20;
    for (size_t i = 0; i < COUNT(bad); i++) {
        assert_status(settings_check(&bad[i]), ERR_USAGE);
        assert_status(reread(&bad[i], &found), ERR_DAMAGED);
    }
}

/* The definition, with nothing carried from one length to the next. */
static size_t plain_gear_cut(const chunker *c, span data) {
    uint32_t even = UINT32_MAX / (uint32_t)c->average;
    for (size_t n = c->min_size + 1; n < LESSER(data.n, c->max_size); n++) {
        uint32_t hash = 0;
        for (size_t i = n - 32; i < n; i++)
            hash = 2 * hash + (uint32_t)c->table[data.p[i]];
        if (hash < (n <= c->average / 4 * 3 ? even / 4 : even * 4))
            return n;
    }
    return LESSER(data.n, c->max_size);
}

TEST(every_kernel_cuts_where_the_definition_does) {
    static const char *const kernels[] = {"avx512", "openssl"};
    SCOPED(buf) data = noise(9, 6 * MIB);
    for (size_t k = 0; k < COUNT(kernels); k++)
        for (size_t average = 2 * KIB; average <= 256 * KIB && sha256_select(kernels[k]) == OK;
             average *= 2) {
            chunker c = chunker_of(CHUNKER_FASTCDC, average, 3);
            for (span rest = {data.p, LESSER(data.n, 300 * average)}; rest.n;) {
                size_t n = plain_gear_cut(&c, rest);
                assert_int_equal(chunker_cut(&c, rest), n);
                rest = (span){rest.p + n, rest.n - n};
            }
        }
    assert_ok(sha256_select(NULL));
}

RUN_TESTS(cmocka_unit_test(every_kernel_cuts_where_the_definition_does),
          cmocka_unit_test(sizes_keep_their_bounds_and_mean),
          cmocka_unit_test(uniform_data_is_cut_at_the_limit),
          cmocka_unit_test(cut_does_not_depend_on_what_follows),
          cmocka_unit_test(rolling_rabin_agrees_with_long_division),
          cmocka_unit_test(insertion_moves_only_nearby_boundaries),
          cmocka_unit_test(another_secret_gives_other_cuts),
          cmocka_unit_test(segments_cut_on_content_for_any_chunk_size),
          cmocka_unit_test(entries_and_tiny_chunks_end_a_segment_at_the_step_limit),
          cmocka_unit_test(settings_round_trip_and_unsafe_ones_are_refused))
