/* Shamir's sharing of a ristretto255 scalar, with Feldman's commitments.
 *
 * The secret is the value at 0 of a random polynomial with `threshold` coefficients. A share is its value at
 * the holder's *position*, which is never 0. Each commitment is a coefficient times the generator. */
#pragma once

#include "crypto/voprf.h"

typedef struct {
    size_t threshold;
    buf coefficients; /* voprf_scalars; the secret comes first */
} polynomial;
void polynomial_free(polynomial *p);

/* Every call gives other shares of the same secret. */
polynomial polynomial_new(const voprf_scalar *secret, size_t threshold);
void polynomial_share(const polynomial *p, uint32_t position, voprf_scalar *share);
/* Writes `threshold` elements. The first is the secret's public key. */
STATUS polynomial_commit(const polynomial *p, voprf_element *commitments);

/* The public key of the share at that position. ERR_DAMAGED if a commitment is malformed. */
STATUS share_public(const voprf_element *commitments, size_t threshold, uint32_t position,
                    voprf_element *out);
/* Lagrange's coefficients. The shares at those positions, each times its weight, add up to the secret if
 * they are of one polynomial and are enough. ERR_FAILED if a position is there twice. */
STATUS share_weights(const uint32_t *positions, size_t count, voprf_scalar *weights);
