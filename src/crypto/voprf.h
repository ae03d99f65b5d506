/* RFC 9497's verifiable oblivious PRF, in the suite ristretto255-SHA512.
 * Every element and scalar from outside is checked; a bad one is ERR_DAMAGED. */
#pragma once

#include "base/bytes.h"

enum { VOPRF_OUTPUT = 64 };

typedef struct {
    uint8_t b[32];
} voprf_scalar;
DEFINE_WIPED(voprf_scalar)
typedef struct {
    uint8_t b[32];
} voprf_element;
typedef struct {
    voprf_scalar challenge, response;
} voprf_proof;

void voprf_random(voprf_scalar *out);
STATUS voprf_public(const voprf_scalar *secret, voprf_element *out);
STATUS voprf_weighted_sum(const voprf_scalar *weights, const voprf_element *elements, size_t count,
                          voprf_element *sum);

STATUS voprf_blind(span input, const voprf_scalar *blind, voprf_element *blinded);
/* `nonce` is fresh from voprf_random. At most 65,535 elements. */
STATUS voprf_blind_evaluate(const voprf_scalar *secret, const voprf_scalar *nonce,
                            const voprf_element *blinded, size_t count, voprf_element *evaluated,
                            voprf_proof *proof);
STATUS voprf_verify(const voprf_element *public, const voprf_element *blinded, const voprf_element *evaluated,
                    size_t count, const voprf_proof *proof);
/* Call it only after voprf_verify. */
STATUS voprf_finalize(span input, const voprf_scalar *blind, const voprf_element *evaluated,
                      uint8_t out[VOPRF_OUTPUT]);
/* The same for an evaluated element that is the weighted sum of `parts`, each of which was verified. */
STATUS voprf_finalize_parts(span input, const voprf_scalar *blind, const voprf_scalar *weights,
                            const voprf_element *parts, size_t count, uint8_t out[VOPRF_OUTPUT]);
/* The same output, for someone who holds the secret. */
STATUS voprf_evaluate(const voprf_scalar *secret, span input, uint8_t out[VOPRF_OUTPUT]);
