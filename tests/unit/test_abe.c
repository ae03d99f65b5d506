#include "support/vectors.h"

#include "crypto/abe_group.h"

/* The attributes are the letters from "a", and a set of them is a mask. */
enum { ATTRIBUTES = 5, A = 1, B = 2, C = 4, D = 8 };
enum { K3_AT = ABE_G1_BYTES, COUNT_AT = K3_AT + ABE_G2_BYTES, FP_BYTES = 48 };

static const secret_key master = {{1}}, other_master = {{2}};

static buf key_from(const secret_key *authority, unsigned set) {
    SCOPED(strings) attributes = {0};
    for (unsigned i = 0; i < ATTRIBUTES; i++)
        if (set >> i & 1)
            strings_add(&attributes, (const char[]){(char)('a' + i), 0});
    buf key = {0};
    abe_keygen(authority, &attributes, &key);
    return key;
}

typedef struct {
    abe_tree tree;
    buf ciphertext;
    secret_key secret;
} capsule;

static void capsule_free(capsule *c) {
    abe_tree_free(&c->tree);
    buf_free(&c->ciphertext);
}

static void add_leaf(abe_tree *tree, const char *attribute) {
    vec_add(tree, ((abe_node){.attribute = xstrdup(attribute)}));
}

static void add_gate(abe_tree *tree, size_t threshold, size_t children) {
    vec_add(tree, ((abe_node){(uint32_t)threshold, (uint32_t)children}));
}

static void encapsulate(capsule *c) {
    abe_public public;
    abe_setup(&master, &public);
    assert_ok(abe_encapsulate(&public, &c->tree, &c->ciphertext, &c->secret));
}

/* Prefix notation: a letter is a leaf, and two digits K and N start a K-of-N gate. */
static capsule capsule_for(const char *policy) {
    capsule c = {0};
    for (const char *p = policy; *p; p++) {
        if (*p >= 'a') {
            add_leaf(&c.tree, (const char[]){*p, 0});
        } else if (*p != ' ') {
            add_gate(&c.tree, (size_t)(p[0] - '0'), (size_t)(p[1] - '0'));
            p++;
        }
    }
    encapsulate(&c);
    return c;
}

typedef enum { OPENS, WRONG_SECRET, DENIED, DAMAGED } outcome;

static outcome attempt(const capsule *c, const buf *key) {
    secret_key secret = {0};
    status result = abe_decapsulate(buf_span(key), &c->tree, buf_span(&c->ciphertext), &secret);
    if (result == OK)
        return span_equal(SPAN_OF(secret), SPAN_OF(c->secret)) ? OPENS : WRONG_SECRET;
    assert_true(result == ERR_DENIED || result == ERR_DAMAGED);
    return result == ERR_DENIED ? DENIED : DAMAGED;
}

static bool satisfied(const abe_node **cursor, unsigned set) {
    const abe_node *node = (*cursor)++;
    if (node->attribute)
        return set >> (*node->attribute - 'a') & 1;
    uint32_t count = 0;
    for (uint32_t i = 0; i < node->children; i++)
        count += satisfied(cursor, set);
    return count >= node->threshold;
}

static bool check_against_evaluator(const capsule *c, unsigned set) {
    SCOPED(buf) key = key_from(&master, set);
    const abe_node *cursor = c->tree.at;
    bool admitted = satisfied(&cursor, set);
    assert_int_equal(attempt(c, &key), admitted ? OPENS : DENIED);
    return admitted;
}

static void grow(abe_tree *tree, rng *d, size_t depth) {
    if (depth == 0) {
        add_leaf(tree, (const char[]){(char)('a' + rng_below(d, ATTRIBUTES)), 0});
        return;
    }
    size_t children = 2 + rng_below(d, 3);
    add_gate(tree, 1 + rng_below(d, children), children);
    for (size_t i = 0; i < children; i++)
        grow(tree, d, rng_below(d, depth));
}

TEST(random_trees_agree_with_boolean_evaluation) {
    rng d = {1};
    size_t admitted = 0;
    for (size_t i = 0; i < 20; i++) {
        SCOPED(capsule) c = {0};
        grow(&c.tree, &d, 1 + i % 4);
        encapsulate(&c);
        for (size_t j = 0; j < 5; j++)
            admitted += check_against_evaluator(&c, (unsigned)rng_below(&d, 1 << ATTRIBUTES));
    }
    assert_in_range(admitted, 25, 75);
}

TEST(chosen_trees_agree_for_every_set) {
    static const char *const policies[] = {"a", "22 a a", "23 a b c", "12 22ab 22ac", "23 a 22b12ca 33abc"};
    for (size_t i = 0; i < COUNT(policies); i++) {
        SCOPED(capsule) c = capsule_for(policies[i]);
        for (unsigned set = 0; set <= (A | B | C); set++)
            check_against_evaluator(&c, set);
    }
}

TEST(wide_gate_needs_its_threshold) {
    SCOPED(capsule) c = {0};
    SCOPED(strings) held = {0};
    add_gate(&c.tree, 20, 60);
    for (size_t i = 0; i < 60; i++) {
        AUTO_FREE char *name = xprintf("member %zu", i);
        add_leaf(&c.tree, name);
        if (i % 3 == 1)
            strings_add(&held, name);
    }
    encapsulate(&c);
    SCOPED(buf) key = {0};
    abe_keygen(&master, &held, &key);
    assert_int_equal(attempt(&c, &key), OPENS);
    strings_remove(&held, "member 1");
    key.n = 0;
    abe_keygen(&master, &held, &key);
    assert_int_equal(attempt(&c, &key), DENIED);
}

/* Were the two uses of "a" to share s', their c3 would be equal. */
TEST(each_use_of_an_attribute_has_its_own_randomness) {
    SCOPED(capsule) c = capsule_for("12 a a");
    SCOPED(capsule) again = capsule_for("12 a a");
    assert_int_equal(c.ciphertext.n, 3 * ABE_G2_BYTES + 2 * ABE_G1_BYTES);
    const uint8_t *c3 = c.ciphertext.p + 3 * ABE_G2_BYTES;
    assert_memory_not_equal(c3, c3 + ABE_G1_BYTES, ABE_G1_BYTES);
    assert_memory_not_equal(&c.secret, &again.secret, sizeof c.secret);
}

/* The k1 and k3 of two keys, with every k2 of two more. */
static buf pooled(const buf *k1, const buf *k3, const buf *first, const buf *second) {
    buf key = {0};
    buf_put(&key, k1->p, ABE_G1_BYTES);
    buf_put(&key, k3->p + K3_AT, ABE_G2_BYTES);
    buf_var(&key, (uint64_t)first->p[COUNT_AT] + second->p[COUNT_AT]);
    buf_put(&key, first->p + COUNT_AT + 1, first->n - COUNT_AT - 1);
    buf_put(&key, second->p + COUNT_AT + 1, second->n - COUNT_AT - 1);
    return key;
}

static void assert_pooling_fails(const char *policy, unsigned first, unsigned second) {
    SCOPED(capsule) c = capsule_for(policy);
    SCOPED(buf) x = key_from(&master, first);
    SCOPED(buf) y = key_from(&master, second);
    assert_int_equal(attempt(&c, &x), DENIED);
    assert_int_equal(attempt(&c, &y), DENIED);
    for (unsigned choice = 0; choice < 8; choice++) {
        SCOPED(buf) key =
            pooled(choice & 1 ? &x : &y, choice & 2 ? &x : &y, choice & 4 ? &x : &y, choice & 4 ? &y : &x);
        assert_int_equal(attempt(&c, &key), WRONG_SECRET);
    }
    SCOPED(buf) whole = key_from(&master, first | second);
    SCOPED(buf) reassembled = pooled(&whole, &whole, &whole, &whole);
    assert_int_equal(attempt(&c, &reassembled), OPENS);
}

TEST(two_members_cannot_pool_their_keys) {
    assert_pooling_fails("22 a b", A, B);
    assert_pooling_fails("34 a b c d", A | B, D);
    assert_pooling_fails("12 22ab 22cd", A | C, B | D);
}

/* The member kept "c", lost "a" and gained "b". */
TEST(old_key_does_not_combine_with_its_reissue) {
    assert_pooling_fails("33 a b c", A | C, B | C);
}

/* The ciphertext does not name its policy, so a member may run decryption on a tree of their own. */
TEST(lying_about_the_tree_or_the_key_gains_nothing) {
    SCOPED(buf) key = key_from(&master, A | B);
    SCOPED(capsule) all = capsule_for("33 a b c");
    for (all.tree.at[0].threshold = 2; all.tree.at[0].threshold; all.tree.at[0].threshold--)
        assert_int_equal(attempt(&all, &key), WRONG_SECRET);
    SCOPED(capsule) other = capsule_for("c");
    key.p[COUNT_AT + 2] = 'c';
    assert_int_equal(attempt(&other, &key), WRONG_SECRET);
}

TEST(key_of_another_authority_fails) {
    SCOPED(capsule) c = capsule_for("a");
    SCOPED(buf) key = key_from(&other_master, A);
    assert_int_equal(attempt(&c, &key), WRONG_SECRET);
}

typedef enum { IDENTITY, OFF_CURVE, OUTSIDE_SUBGROUP, UNREDUCED, NOT_COMPRESSED, FLAWS } flaw;

static BLST_ERROR uncompress(const uint8_t *point, size_t size) {
    return size == ABE_G1_BYTES ? blst_p1_uncompress(&(blst_p1_affine){0}, point)
                                : blst_p2_uncompress(&(blst_p2_affine){0}, point);
}

/* The cofactors are so large that a point with a small x is not in the subgroup. */
static void spoil(uint8_t *point, size_t size, flaw how) {
    if (how == NOT_COMPRESSED) {
        point[0] &= 0x7f;
        return;
    }
    memset(point, how == UNREDUCED ? 0xff : 0, size);
    point[0] = how == IDENTITY ? 0xc0 : how == UNREDUCED ? 0x9f : 0x80;
    if (how != OFF_CURVE && how != OUTSIDE_SUBGROUP)
        return;
    do
        assert_true(++point[size - 1] < 100);
    while (uncompress(point, size) != (how == OFF_CURVE ? BLST_POINT_NOT_ON_CURVE : BLST_SUCCESS));
}

TEST(bad_points_are_refused_wherever_they_stand) {
    SCOPED(capsule) c = capsule_for("a");
    SCOPED(buf) key = key_from(&master, A);
    const struct {
        uint8_t *at;
        size_t size;
    } points[] = {{key.p, ABE_G1_BYTES},
                  {key.p + K3_AT, ABE_G2_BYTES},
                  {key.p + key.n - ABE_G1_BYTES, ABE_G1_BYTES},
                  {c.ciphertext.p, ABE_G2_BYTES},
                  {c.ciphertext.p + ABE_G2_BYTES, ABE_G2_BYTES},
                  {c.ciphertext.p + 2 * ABE_G2_BYTES, ABE_G1_BYTES}};
    for (size_t i = 0; i < COUNT(points); i++) {
        uint8_t saved[ABE_G2_BYTES];
        memcpy(saved, points[i].at, points[i].size);
        for (flaw how = IDENTITY; how < FLAWS; how++) {
            spoil(points[i].at, points[i].size, how);
            assert_int_equal(attempt(&c, &key), DAMAGED);
            assert_message(points[i].size == ABE_G1_BYTES ? "not in G1" : "not in G2");
            memcpy(points[i].at, saved, points[i].size);
        }
    }
    assert_int_equal(attempt(&c, &key), OPENS);
}

/* Adds the field's modulus, which is one more than its -1, to a big-endian number. */
static void add_modulus(uint8_t number[FP_BYTES]) {
    uint8_t minus_one[FP_BYTES];
    blst_fp value;
    blst_fp_cneg(&value, &blst_fp12_one()->fp6[0].fp2[0].fp[0], true);
    blst_bendian_from_fp(minus_one, &value);
    for (unsigned i = FP_BYTES, carry = 1; i-- > 0; carry >>= 8) {
        carry += (unsigned)number[i] + minus_one[i];
        number[i] = (uint8_t)carry;
    }
}

TEST(bad_public_keys_are_refused) {
    enum { ZERO, ONE, OUTSIDE, NOT_CANONICAL, CASES };
    abe_public bad[CASES] = {0};
    gt_encode(blst_fp12_one(), bad[ONE].b);
    abe_setup(&master, &bad[OUTSIDE]);
    bad[NOT_CANONICAL] = bad[OUTSIDE];
    bad[OUTSIDE].b[ABE_GT_BYTES - 1] ^= 1;
    add_modulus(bad[NOT_CANONICAL].b);
    SCOPED(capsule) c = {0};
    add_leaf(&c.tree, "a");
    for (size_t i = 0; i < CASES; i++) {
        assert_status(abe_encapsulate(&bad[i], &c.tree, &c.ciphertext, &c.secret), ERR_DAMAGED);
        assert_int_equal(c.ciphertext.n, 0);
    }
}

TEST(wrong_lengths_are_refused) {
    SCOPED(capsule) c = capsule_for("22 a b");
    SCOPED(buf) key = key_from(&master, A | B);
    buf *parts[] = {&key, &c.ciphertext};
    for (size_t i = 0; i < COUNT(parts); i++) {
        size_t whole = parts[i]->n;
        buf_u8(parts[i], 0);
        for (parts[i]->n = 0; parts[i]->n <= whole + 1; parts[i]->n++)
            assert_int_equal(attempt(&c, &key), parts[i]->n == whole ? OPENS : DAMAGED);
        parts[i]->n = whole;
    }
}

static blst_fp12 pairing_of(const blst_fr *exponent) {
    blst_p1 point;
    blst_fp12 value = *blst_fp12_one();
    g1_multiply(&point, blst_p1_generator(), exponent);
    pair_into(&value, &point, blst_p2_affine_generator());
    blst_final_exp(&value, &value);
    return value;
}

TEST(power_in_gt_agrees_with_the_pairing) {
    blst_fr exponents[8] = {fr_of(0), fr_of(1), fr_of(2)};
    blst_fr_sub(&exponents[3], &exponents[0], &exponents[1]);
    rng d = {2};
    for (size_t i = 4; i < COUNT(exponents); i++) {
        uint8_t wide[64];
        rng_fill(&d, wide, sizeof wide);
        fr_from_wide(&exponents[i], wide);
    }
    blst_fp12 base = pairing_of(&exponents[1]);
    for (size_t i = 0; i < COUNT(exponents); i++) {
        blst_fp12 found, expected = pairing_of(&exponents[i]);
        gt_power(&found, &base, &exponents[i]);
        assert_true(blst_fp12_is_equal(&found, &expected));
    }
}

RUN_TESTS(cmocka_unit_test(random_trees_agree_with_boolean_evaluation),
          cmocka_unit_test(chosen_trees_agree_for_every_set), cmocka_unit_test(wide_gate_needs_its_threshold),
          cmocka_unit_test(each_use_of_an_attribute_has_its_own_randomness),
          cmocka_unit_test(two_members_cannot_pool_their_keys),
          cmocka_unit_test(old_key_does_not_combine_with_its_reissue),
          cmocka_unit_test(lying_about_the_tree_or_the_key_gains_nothing),
          cmocka_unit_test(key_of_another_authority_fails),
          cmocka_unit_test(bad_points_are_refused_wherever_they_stand),
          cmocka_unit_test(bad_public_keys_are_refused), cmocka_unit_test(wrong_lengths_are_refused),
          cmocka_unit_test(power_in_gt_agrees_with_the_pairing))
