#include "crypto/shares.h"

#include <sodium.h>

static voprf_scalar scalar_of(uint32_t number) {
    voprf_scalar scalar = {0};
    store_u32(scalar.b, number);
    return scalar;
}

static void multiply_by(voprf_scalar *product, const voprf_scalar *factor) {
    crypto_core_ristretto255_scalar_mul(product->b, product->b, factor->b);
}

static const voprf_scalar *coefficient(const polynomial *p, size_t power) {
    return (const voprf_scalar *)p->coefficients.p + power;
}

void polynomial_free(polynomial *p) {
    buf_free(&p->coefficients);
}

polynomial polynomial_new(const voprf_scalar *secret, size_t threshold) {
    polynomial p = {.threshold = threshold, .coefficients = SECRET_BUF};
    buf_value(&p.coefficients, *secret);
    for (size_t power = 1; power < threshold; power++)
        voprf_random((voprf_scalar *)buf_extend(&p.coefficients, sizeof(voprf_scalar)));
    return p;
}

/* By Horner's rule. */
void polynomial_share(const polynomial *p, uint32_t position, voprf_scalar *share) {
    voprf_scalar x = scalar_of(position);
    *share = (voprf_scalar){0};
    for (size_t left = p->threshold; left > 0; left--) {
        multiply_by(share, &x);
        crypto_core_ristretto255_scalar_add(share->b, share->b, coefficient(p, left - 1)->b);
    }
}

status polynomial_commit(const polynomial *p, voprf_element *commitments) {
    for (size_t power = 0; power < p->threshold; power++)
        TRY(voprf_public(coefficient(p, power), &commitments[power]));
    return OK;
}

status share_public(const voprf_element *commitments, size_t threshold, uint32_t position,
                    voprf_element *out) {
    AUTO_FREE voprf_scalar *powers = xcalloc(threshold, sizeof *powers);
    voprf_scalar x = scalar_of(position);
    voprf_scalar power = scalar_of(1);
    for (size_t i = 0; i < threshold; i++) {
        powers[i] = power;
        multiply_by(&power, &x);
    }
    return voprf_weighted_sum(powers, commitments, threshold, out);
}

/* The product, over every other position x, of x / (x - the own position). */
static STATUS weight_of(const uint32_t *positions, size_t count, size_t own, voprf_scalar *weight) {
    voprf_scalar own_x = scalar_of(positions[own]);
    voprf_scalar numerator = scalar_of(1);
    voprf_scalar denominator = scalar_of(1);
    for (size_t other = 0; other < count; other++) {
        if (other == own)
            continue;
        voprf_scalar x = scalar_of(positions[other]);
        voprf_scalar difference;
        crypto_core_ristretto255_scalar_sub(difference.b, x.b, own_x.b);
        multiply_by(&numerator, &x);
        multiply_by(&denominator, &difference);
    }
    if (crypto_core_ristretto255_scalar_invert(weight->b, denominator.b) != 0)
        return failure(ERR_FAILED, "cannot combine shares: the one at position %u is there twice",
                       positions[own]);
    multiply_by(weight, &numerator);
    return OK;
}

status share_weights(const uint32_t *positions, size_t count, voprf_scalar *weights) {
    for (size_t own = 0; own < count; own++)
        TRY(weight_of(positions, count, own, &weights[own]));
    return OK;
}
