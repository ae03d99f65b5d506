/* Ciphertext-policy attribute-based key encapsulation: FABEO (Riepel and Wee, CCS 2022) on BLS12-381. */
#pragma once

#include "crypto/seal.h"

enum { ABE_G1_BYTES = 48, ABE_G2_BYTES = 96, ABE_GT_BYTES = 576 };

/* e(g1, g2)^alpha. The master key alpha is derived from a seed. */
typedef struct {
    uint8_t b[ABE_GT_BYTES];
} abe_public;

/* An access tree in pre-order. A leaf has an attribute; a gate needs `threshold` of its `children`.
 * The caller vouches for its shape and bounds its depth. */
typedef struct {
    uint32_t threshold, children;
    char *attribute;
} abe_node;
typedef VEC(abe_node) abe_tree;
void abe_tree_free(abe_tree *tree);

void abe_setup(const secret_key *master, abe_public *out);
/* Appends k1, k3, then a count and each attribute with its k2. Every call draws a fresh r. */
void abe_keygen(const secret_key *master, const strings *attributes, buf *key);
/* Appends c1, every c2[j], then c3[i] for each leaf. */
STATUS abe_encapsulate(const abe_public *public, const abe_tree *tree, buf *ciphertext, secret_key *secret);
/* ERR_DENIED if the key's attributes do not satisfy the tree. A key that is pieced together gives a
 * wrong secret, which the caller's AEAD catches. */
STATUS abe_decapsulate(span key, const abe_tree *tree, span ciphertext, secret_key *secret);
