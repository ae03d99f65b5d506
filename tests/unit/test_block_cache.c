/* The server's cache of what it has read ahead, on a directory that passes for a remote store. */
#include "base/clock.h"
#include "base/threads.h"
#include "server/block_cache.h"
#include "support/check.h"
#include "support/counted_store.h"

#include <unistd.h>

/* Together they are larger than the cache. Their size is no multiple of a block's. */
enum { BLOBS = 40 };
#define BLOB_BYTES (MIB + 1000)
#define PIECE_BYTES (8 * KIB)

static char directory[] = "/tmp/reed-block-cache-XXXXXX";
static counted_store *counted;
static store *data;
static blob_row rows[BLOBS];
static uint8_t *contents; /* blob i starts at byte i of it */
static const digest ours = {{1}}, theirs = {{2}};

static void put_blob(size_t i, size_t size) {
    assert_ok(store_put(data, rows[i].name.s, &(span){.p = contents + i, .n = size}, 1));
}

static int set_up(void **state) {
    start_libraries(state);
    store *plain = NULL;
    assert_non_null(mkdtemp(directory));
    assert_ok(store_open(directory, &plain));
    counted = counted_store_new(plain);
    data = &counted->wrapper.base;
    contents = xcalloc(1, BLOB_BYTES + BLOBS);
    rng_fill(&(rng){1}, contents, BLOB_BYTES + BLOBS);
    for (size_t i = 0; i < BLOBS; i++) {
        AUTO_FREE char *name = xprintf("blob-%zu", i);
        rows[i] = (blob_row){.name = layout_copy(name), .size = BLOB_BYTES};
        put_blob(i, BLOB_BYTES);
    }
    return 0;
}

static int tear_down(void **state) {
    (void)state;
    for (size_t i = 0; i < BLOBS; i++)
        assert_ok(store_remove(data, rows[i].name.s));
    store_close(data);
    free(contents);
    return rmdir(directory);
}

/* Two pieces with a gap between them. It fails if they come back with other bytes. */
static STATUS read_two(block_cache *cache, const digest *vault, size_t blob, size_t offset, size_t size,
                       size_t gap, bool *was_read) {
    AUTO_FREE uint8_t *bytes = xcalloc(2, size);
    store_stretch stretches[] = {{.to = bytes, .n = size}, {.n = gap}, {.to = bytes + size, .n = size}};
    blob_range range = {.blob = &rows[blob], .offset = offset, .stretches = stretches, .count = 3};
    TRY(block_cache_read(cache, data, vault, &range, was_read));
    if (!*was_read)
        TRY(store_read(data, rows[blob].name.s, offset, stretches, range.count));
    const uint8_t *expected = contents + blob + offset;
    if (memcmp(bytes, expected, size) != 0 || memcmp(bytes + size, expected + size + gap, size) != 0)
        return failure(ERR_FAILED, "the bytes are wrong");
    return OK;
}

/* Returns how many requests it took. */
static uint64_t read_at(block_cache *cache, const digest *vault, size_t offset) {
    bool was_read = false;
    counted_store_reset(counted);
    assert_ok(read_two(cache, vault, 0, offset, PIECE_BYTES, 1, &was_read));
    return counted->requests;
}

static void warm_up(block_cache *cache) {
    assert_int_equal(read_at(cache, &ours, 0), 1);
    assert_int_equal(read_at(cache, &ours, 0), 1);
    assert_int_equal(read_at(cache, &ours, 0), 0);
}

TEST(the_first_read_is_exact_and_the_second_reads_ahead) {
    SCOPED(block_cache) cache = {0};
    assert_int_equal(read_at(&cache, &ours, 0), 1);
    assert_int_equal(counted->bytes, 2 * PIECE_BYTES + 1);
    assert_int_equal(read_at(&cache, &ours, 20 * KIB), 1);
    assert_int_equal(read_at(&cache, &ours, 200 * KIB), 0);
}

TEST(large_reads_take_no_memory) {
    SCOPED(block_cache) cache = {0};
    for (size_t i = 0; i < 3; i++) {
        bool was_read = false;
        assert_ok(read_two(&cache, &ours, 0, 0, 400 * KIB, 1, &was_read));
        assert_false(was_read);
    }
    assert_null(cache.memory);
}

TEST(a_vault_gains_nothing_from_what_another_has_read) {
    SCOPED(block_cache) cache = {0};
    warm_up(&cache);
    assert_int_equal(read_at(&cache, &theirs, 0), 1);
    assert_int_equal(counted->bytes, 2 * PIECE_BYTES + 1);
}

TEST(blocks_expire_and_can_be_cleared) {
    SCOPED(block_cache) cache = {0};
    warm_up(&cache);
    block_cache_clear(&cache);
    warm_up(&cache);
    block_cache_expire(&cache, clock_seconds() + BLOCK_CACHE_SECONDS + 1);
    assert_null(cache.memory);
    warm_up(&cache);
}

TEST(a_truncated_blob_still_gives_what_lies_before_the_cut) {
    SCOPED(block_cache) cache = {0};
    bool was_read = false;
    put_blob(0, 100 * KIB);
    for (size_t i = 0; i < 3; i++)
        assert_ok(read_two(&cache, &ours, 0, i * 20 * KIB, PIECE_BYTES, 1, &was_read));
    assert_status(read_two(&cache, &ours, 0, 200 * KIB, PIECE_BYTES, 1, &was_read), ERR_DAMAGED);
    put_blob(0, BLOB_BYTES);
    assert_ok(read_two(&cache, &ours, 0, 200 * KIB, PIECE_BYTES, 1, &was_read));
}

TEST(a_merge_of_more_than_fits_reads_each_byte_about_once) {
    enum { STEPS = 50 };
    SCOPED(block_cache) cache = {0};
    counted_store_reset(counted);
    for (size_t step = 0; step < STEPS; step++) {
        for (size_t blob = 0; blob < BLOBS; blob++) {
            bool was_read = false;
            assert_ok(read_two(&cache, &ours, blob, step * 20 * KIB, PIECE_BYTES, KIB, &was_read));
        }
    }
    assert_in_range(counted->requests, BLOBS, 5 * BLOBS);
    assert_in_range(counted->bytes, 1, BLOBS * BLOB_BYTES * 11 / 10);
}

static status read_at_random(void *cache, size_t seed) {
    rng generator = {seed + 1};
    for (size_t i = 0; i < 400; i++) {
        size_t size = 1 + rng_below(&generator, 80 * KIB), gap = 1 + rng_below(&generator, 200 * KIB);
        size_t last_offset = BLOB_BYTES - 2 * size - gap;
        size_t drawn = rng_below(&generator, BLOB_BYTES);
        size_t offset = LESSER(drawn, last_offset);
        const digest *vault = i % 4 ? &ours : &theirs;
        bool was_read = false;
        TRY(read_two(cache, vault, rng_below(&generator, BLOBS), offset, size, gap, &was_read));
        if (seed == 0 && i % 100 == 99)
            block_cache_clear(cache);
    }
    return OK;
}

TEST(threads_get_the_right_bytes_of_containers_and_packs) {
    enum { THREADS = 8 };
    SCOPED(block_cache) cache = {0};
    for (size_t i = 1; i < BLOBS; i += 2)
        rows[i].vault = 1;
    assert_ok(run_in_parallel(THREADS, THREADS, read_at_random, &cache));
    for (size_t i = 1; i < BLOBS; i += 2)
        rows[i].vault = 0;
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_first_read_is_exact_and_the_second_reads_ahead),
        cmocka_unit_test(large_reads_take_no_memory),
        cmocka_unit_test(a_vault_gains_nothing_from_what_another_has_read),
        cmocka_unit_test(blocks_expire_and_can_be_cleared),
        cmocka_unit_test(a_truncated_blob_still_gives_what_lies_before_the_cut),
        cmocka_unit_test(a_merge_of_more_than_fits_reads_each_byte_about_once),
        cmocka_unit_test(threads_get_the_right_bytes_of_containers_and_packs)};
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
