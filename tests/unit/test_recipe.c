/* The extents of format 2, in recipes, substitutions and the client's own files. */
#include "format/recipe.h"
#include "support/check.h"

static extent chunk_in(uint8_t package, uint32_t bundle_size, uint32_t offset, uint64_t size) {
    extent x = {0};
    x.kind = EXTENT_CHUNK;
    x.size = size;
    x.chunk = (chunk_ref){.fingerprint = {{(uint8_t)size}},
                          .package = {{package}},
                          .stub = {{package}},
                          .bundle_size = bundle_size,
                          .offset = offset};
    return x;
}

static void assert_same_extents(const extents *found, const extent *expected, size_t count) {
    assert_int_equal(found->n, count);
    for (size_t i = 0; i < count; i++) {
        assert_int_equal(found->at[i].kind, expected[i].kind);
        assert_int_equal(found->at[i].size, expected[i].size);
        assert_memory_equal(&found->at[i].chunk, &expected[i].chunk, sizeof(chunk_ref));
    }
}

/* A tag, a size below 128, and the fingerprint that chunk_in gives it. */
static void add_start(buf *out, uint8_t tag, uint8_t size) {
    buf_u8(out, tag);
    buf_u8(out, size);
    buf_value(out, (digest){{size}});
}

static void add_new_bundle(buf *out, uint8_t package, uint8_t bundle_size, uint8_t offset, uint8_t size) {
    add_start(out, 5, size);
    buf_value(out, (caont_stub){{package}});
    buf_u8(out, bundle_size);
    buf_u8(out, offset);
}

static void add_earlier_bundle(buf *out, uint8_t number, uint8_t offset, uint8_t size) {
    add_start(out, 7, size);
    buf_u8(out, offset);
    buf_u8(out, number);
}

TEST(a_bundle_s_id_and_stub_are_stored_once) {
    const extent list[] = {chunk_in(1, 100, 10, 20), chunk_in(9, 0, 0, 77),   chunk_in(1, 100, 30, 21),
                           chunk_in(2, 90, 0, 22),   chunk_in(1, 100, 0, 10), chunk_in(1, 100, 10, 20)};
    SCOPED(buf) expected = {0};
    add_new_bundle(&expected, 1, 100, 10, 20);
    add_start(&expected, 4, 77);
    buf_value(&expected, (caont_stub){{9}});
    add_start(&expected, 6, 21);
    add_new_bundle(&expected, 2, 90, 0, 22);
    add_earlier_bundle(&expected, 0, 0, 10);
    add_start(&expected, 6, 20);

    SCOPED(object) o = {0};
    AUTO_FREE extents back = {0};
    recipe_encode(list, COUNT(list), FORMAT_2, &o);
    assert_true(span_equal(buf_span(&o.content), buf_span(&expected)));
    const digest packages[] = {{{1}}, {{9}}, {{2}}};
    assert_int_equal(o.packages.n, COUNT(packages));
    assert_memory_equal(o.packages.at, packages, sizeof packages);
    assert_ok(recipe_decode(&o, &back));
    assert_same_extents(&back, list, COUNT(list));

    o.version = FORMAT_1;
    assert_status(recipe_decode(&o, &back), ERR_DAMAGED);
}

TEST(any_mixture_of_chunks_comes_back) {
    rng random = {.state = 3};
    for (int round = 0; round < 200; round++) {
        extent list[30];
        for (size_t i = 0; i < COUNT(list); i++) {
            uint8_t package = (uint8_t)rng_below(&random, 8);
            bool is_alone = package < 3;
            list[i] = chunk_in(package, is_alone ? 0 : 600,
                               is_alone ? 0 : (uint32_t)rng_below(&random, 3) * 200, 200);
            list[i].chunk.key.b[0] = is_alone ? package : 0;
            list[i].chunk.stub.b[1] = rng_below(&random, 10) == 0;
        }
        SCOPED(object) o = {0};
        AUTO_FREE extents back = {0};
        recipe_encode(list, COUNT(list), FORMAT_2, &o);
        assert_ok(recipe_decode(&o, &back));
        assert_same_extents(&back, list, COUNT(list));

        SCOPED(buf) own_form = {0};
        extent_write(&list[0], &own_form);
        reader in = reader_of(buf_span(&own_form));
        extent_read(&in, &back.at[0]);
        assert_ok(rd_finish(&in, "an extent"));
        assert_same_extents(&back, list, COUNT(list));
    }
}

/* Empties the content. */
static STATUS decode_recipe(buf *content, size_t packages) {
    SCOPED(object) o = {.kind = OBJECT_RECIPE, .version = FORMAT_2, .content = *content};
    AUTO_FREE extents list = {0};
    *content = (buf){0};
    while (o.packages.n < packages)
        vec_push(&o.packages);
    return recipe_decode(&o, &list);
}

TEST(a_chunk_lies_within_a_bundle_that_the_recipe_has_named) {
    SCOPED(buf) content = {0};
    for (uint8_t beyond = 0; beyond <= 1; beyond++) {
        status expected = beyond ? ERR_DAMAGED : OK;
        add_new_bundle(&content, 1, 100, 90, 10 + beyond);
        assert_status(decode_recipe(&content, 1), expected);
        add_new_bundle(&content, 1, 100, 80, 10);
        add_start(&content, 6, 10 + beyond);
        assert_status(decode_recipe(&content, 1), expected);
        add_new_bundle(&content, 1, 100, 0, 10);
        add_earlier_bundle(&content, 0, 90 + beyond, 10);
        assert_status(decode_recipe(&content, 1), expected);
        add_new_bundle(&content, 1, 100, 0, 10);
        add_earlier_bundle(&content, beyond, 0, 10);
        assert_status(decode_recipe(&content, 1), expected);
        add_new_bundle(&content, 1, 100, 0, 10);
        assert_status(decode_recipe(&content, 1U + beyond), expected);
    }
    add_new_bundle(&content, 1, 100, 0, 10);
    assert_status(decode_recipe(&content, 0), ERR_DAMAGED);
    add_start(&content, 6, 10);
    assert_status(decode_recipe(&content, 0), ERR_DAMAGED);

    SCOPED(object) o = {0};
    AUTO_FREE extents list = {0};
    extent too_large = chunk_in(1, BUNDLE_MAX + 1, 0, 10);
    recipe_encode(&too_large, 1, FORMAT_2, &o);
    assert_status(recipe_decode(&o, &list), ERR_DAMAGED);
}

TEST(a_substitution_names_its_package_first_and_has_only_chunks) {
    const digest lost = {{7}};
    const extent list[] = {chunk_in(1, 100, 0, 20), chunk_in(2, 0, 0, 30), {.kind = EXTENT_HOLE, .size = 5}};
    SCOPED(object) o = {0};
    AUTO_FREE extents back = {0};
    digest replaced;
    substitution_encode(&lost, list, 2, &o);
    assert_true(o.packages.n == 3 && digest_equal(&o.packages.at[0], &lost));
    assert_ok(substitution_decode(&o, &replaced, &back));
    assert_true(digest_equal(&replaced, &lost));
    assert_same_extents(&back, list, 2);
    assert_status(recipe_decode(&o, &back), ERR_DAMAGED);

    substitution_encode(&lost, list, 3, &o);
    assert_status(substitution_decode(&o, &replaced, &back), ERR_DAMAGED);
    recipe_encode(list, 2, FORMAT_2, &o);
    assert_status(substitution_decode(&o, &replaced, &back), ERR_DAMAGED);
}

static STATUS parse_substitution(uint8_t version, size_t packages) {
    SCOPED(object) o = {.kind = OBJECT_SUBSTITUTION, .version = version};
    SCOPED(codec) unused = {0};
    SCOPED(buf) head = {0};
    SCOPED(buf) body = {0};
    object_view view;
    while (o.packages.n < packages)
        vec_push(&o.packages);
    object_encode(&o, &unused, &head, &body);
    return object_parse_head(buf_span(&head), &view);
}

TEST(a_substitution_has_2_to_256_packages_and_version_2) {
    assert_ok(parse_substitution(FORMAT_2, 2));
    assert_ok(parse_substitution(FORMAT_2, 256));
    assert_status(parse_substitution(FORMAT_2, 1), ERR_DAMAGED);
    assert_status(parse_substitution(FORMAT_2, 257), ERR_DAMAGED);
    assert_status(parse_substitution(FORMAT_1, 2), ERR_DAMAGED);
}

RUN_TESTS(cmocka_unit_test(a_bundle_s_id_and_stub_are_stored_once),
          cmocka_unit_test(any_mixture_of_chunks_comes_back),
          cmocka_unit_test(a_chunk_lies_within_a_bundle_that_the_recipe_has_named),
          cmocka_unit_test(a_substitution_names_its_package_first_and_has_only_chunks),
          cmocka_unit_test(a_substitution_has_2_to_256_packages_and_version_2))
