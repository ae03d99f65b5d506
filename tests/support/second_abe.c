/* Attribute-based decryption, leaf by leaf as the page has it. */
#include "support/second_reader.h"

#include <blst.h>

typedef struct {
    octets labels; /* the key's list, after its count */
    octets k3, c2, c3;
    const page_node *leaves[FEW];
    size_t leaf_count;
    blst_fp12 product;
} decryption;

static void pair(blst_fp12 *product, const blst_p1 *p, const blst_p2_affine *q) {
    blst_p1_affine affine;
    blst_fp12 loop;
    blst_p1_to_affine(&affine, p);
    blst_miller_loop(&loop, q, &affine);
    blst_fp12_mul(product, product, &loop);
}

static void pair_power(blst_fp12 *product, octets g1, octets g2, const blst_fr *exponent) {
    blst_p1_affine affine;
    blst_p2_affine q;
    blst_p1 p;
    blst_scalar scalar;
    assert_false(blst_p1_uncompress(&affine, g1.p) || blst_p2_uncompress(&q, g2.p));
    blst_p1_from_affine(&p, &affine);
    blst_scalar_from_fr(&scalar, exponent);
    blst_p1_mult(&p, &p, scalar.b, 255);
    pair(product, &p, &q);
}

static octets finish(const blst_fp12 *product) {
    uint8_t *bytes = scratch(576), *at = bytes;
    blst_fp12 z;
    blst_final_exp(&z, product);
    for (size_t w = 0; w < 2; w++)
        for (size_t v = 0; v < 3; v++)
            for (size_t u = 0; u < 2; u++, at += 48)
                blst_bendian_from_fp(at, &z.fp6[w].fp2[v].fp[u]);
    return (octets){bytes, 576};
}

octets page_abe_public(octets authority_seed) {
    octets wide = joined(kdf(authority_seed, "reed abe alpha", (octets){(const uint8_t[]){0}, 1}),
                         kdf(authority_seed, "reed abe alpha", (octets){(const uint8_t[]){1}, 1}));
    blst_fp12 product = *blst_fp12_one();
    blst_scalar alpha;
    blst_p1 p;
    blst_scalar_from_be_bytes(&alpha, wide.p, wide.n);
    blst_p1_mult(&p, blst_p1_generator(), alpha.b, 255);
    pair(&product, &p, blst_p2_affine_generator());
    return finish(&product);
}

static blst_fr number(uint64_t value) {
    blst_fr out;
    blst_fr_from_uint64(&out, (const uint64_t[4]){value});
    return out;
}

static void list_leaves(decryption *d, const page_node *node) {
    assert_in_range(d->leaf_count, 0, FEW - 1);
    if (node->label)
        d->leaves[d->leaf_count++] = node;
    for (size_t i = 0; i < node->count; i++)
        list_leaves(d, &node->children[i]);
}

static size_t use_of(const decryption *d, size_t leaf) {
    size_t use = 0;
    for (size_t i = 0; i < leaf; i++)
        use += strcmp(d->leaves[i]->label, d->leaves[leaf]->label) == 0;
    return use;
}

static octets k2_of(const decryption *d, const char *label) {
    for (octets in = d->labels; in.n;) {
        bool found = strcmp(get_text(&in), label) == 0;
        octets k2 = get_bytes(&in, 48);
        if (found)
            return k2;
    }
    return NOTHING;
}

static bool is_satisfied(const decryption *d, const page_node *node) {
    size_t satisfied = 0;
    for (size_t i = 0; i < node->count; i++)
        satisfied += is_satisfied(d, &node->children[i]);
    return node->label ? k2_of(d, node->label).n > 0 : satisfied >= node->threshold;
}

static void take_leaf(decryption *d, const page_node *node, blst_fr gamma) {
    size_t leaf = 0;
    while (d->leaves[leaf] != node)
        leaf++;
    pair_power(&d->product, k2_of(d, node->label), slice(d->c2, 96 * use_of(d, leaf), 96), &gamma);
    blst_fr_cneg(&gamma, &gamma, true);
    pair_power(&d->product, slice(d->c3, 48 * leaf, 48), d->k3, &gamma);
}

static void take(decryption *d, const page_node *node, blst_fr gamma) {
    size_t chosen[FEW], count = 0;
    assert_true(is_satisfied(d, node));
    if (node->label)
        take_leaf(d, node, gamma);
    for (size_t x = 1; count < node->threshold; x++)
        if (is_satisfied(d, &node->children[x - 1]))
            chosen[count++] = x;
    for (size_t i = 0; i < count; i++) {
        blst_fr coefficient = gamma, own = number(chosen[i]), divisor;
        for (size_t j = 0; j < count; j++) {
            blst_fr other = number(chosen[j]);
            if (j == i)
                continue;
            blst_fr_sub(&divisor, &other, &own);
            blst_fr_inverse(&divisor, &divisor);
            blst_fr_mul(&coefficient, &coefficient, &other);
            blst_fr_mul(&coefficient, &coefficient, &divisor);
        }
        take(d, &node->children[chosen[i] - 1], coefficient);
    }
}

/* k2 and k3 have one exponent if the label is hashed as the page says. */
static void check_labels(const decryption *d, uint64_t count) {
    static const uint8_t tag[] = "REED-V01-FABEO-with-BLS12381G1_XMD:SHA-256_SSWU_RO_";
    blst_p2_affine k3;
    uint8_t g2[96];
    blst_fr one = number(1);
    octets in = d->labels;
    blst_p2_uncompress(&k3, d->k3.p);
    blst_p2_compress(g2, blst_p2_generator());
    for (; count; count--) {
        blst_fp12 left = *blst_fp12_one(), right = left;
        octets label = get_blob(&in);
        blst_p1 point;
        blst_hash_to_g1(&point, label.p, label.n, tag, sizeof tag - 1, NULL, 0);
        pair(&left, &point, &k3);
        pair_power(&right, get_bytes(&in, 48), (octets){g2, 96}, &one);
        assert_same(finish(&left), finish(&right));
    }
    get_end(&in);
}

octets page_abe_open(octets key, const page_node *tree, octets ciphertext) {
    decryption d = {.product = *blst_fp12_one()};
    octets k1 = get_bytes(&key, 48), c1 = get_bytes(&ciphertext, 96);
    d.k3 = get_bytes(&key, 96);
    uint64_t label_count = get_var(&key);
    d.labels = key;
    check_labels(&d, label_count);
    list_leaves(&d, tree);
    size_t uses = 0;
    for (size_t i = 0; i < d.leaf_count; i++)
        uses += use_of(&d, i) == uses;
    d.c2 = get_bytes(&ciphertext, 96 * uses);
    d.c3 = get_bytes(&ciphertext, 48 * d.leaf_count);
    get_end(&ciphertext);
    blst_fr one = number(1);
    pair_power(&d.product, k1, c1, &one);
    take(&d, tree, one);
    return kdf(finish(&d.product), "reed abe secret", NOTHING);
}
