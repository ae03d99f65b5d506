#include "crypto/voprf.h"

#include <sodium.h>

#define CONTEXT "OPRFV1-\x01-ristretto255-SHA512"

static void put_u16(buf *b, size_t v) {
    buf_u8(b, (uint8_t)(v >> 8));
    buf_u8(b, (uint8_t)v);
}

static void put_field(buf *b, span s) {
    put_u16(b, s.n);
    buf_add(b, s);
}

/* RFC 9380's expand_message_xmd with SHA-512, for the one length that this suite needs. */
static void expand(span message, const char *domain, uint8_t out[64]) {
    SCOPED(buf) b = SECRET_BUF;
    memset(buf_extend(&b, 128), 0, 128);
    buf_add(&b, message);
    put_u16(&b, 64);
    for (uint8_t round = 0; round < 2; round++) {
        buf_u8(&b, round);
        buf_add(&b, span_text(domain));
        buf_u8(&b, (uint8_t)strlen(domain));
        crypto_hash_sha512(out, b.p, b.n);
        buf_set(&b, (span){out, 64});
    }
}

static void hash_to_scalar(const buf *transcript, voprf_scalar *out) {
    uint8_t wide[64];
    expand(buf_span(transcript), "HashToScalar-" CONTEXT, wide);
    crypto_core_ristretto255_scalar_reduce(out->b, wide);
}

static STATUS invalid_element(void) {
    return failure(ERR_DAMAGED, "an OPRF element is not a valid ristretto255 point");
}

static bool is_identity(const voprf_element *e) {
    return sodium_is_zero(e->b, sizeof e->b);
}

static STATUS check_scalar(const voprf_scalar *s) {
    uint8_t wide[64] = {0};
    SCOPED(voprf_scalar) reduced;
    memcpy(wide, s->b, sizeof s->b);
    crypto_core_ristretto255_scalar_reduce(reduced.b, wide);
    wipe(wide, sizeof wide);
    return sodium_memcmp(reduced.b, s->b, sizeof s->b) ? failure(ERR_DAMAGED, "an OPRF scalar is not reduced")
                                                       : OK;
}

/* If `point` is NULL, the generator is multiplied. Every element from outside comes through here, and is
 * checked as libsodium decodes it. That also refuses the identity as a result, and so as a factor. */
static STATUS multiply(voprf_element *out, const voprf_scalar *s, const voprf_element *point) {
    /* libsodium 1.0.18 lets a set top bit through. */
    if (point && point->b[31] & 0x80)
        return invalid_element();
    int failed = point ? crypto_scalarmult_ristretto255(out->b, s->b, point->b)
                       : crypto_scalarmult_ristretto255_base(out->b, s->b);
    if (!failed)
        return OK;
    if (point && (is_identity(point) || !crypto_core_ristretto255_is_valid_point(point->b)))
        return invalid_element();
    return failure(ERR_DAMAGED, "an OPRF step gave the identity element");
}

static STATUS multiply_add(voprf_element *sum, const voprf_scalar *s, const voprf_element *point) {
    /* An addition costs about a quarter of a multiplication, so the first term is not added to nothing. */
    if (is_identity(sum))
        return multiply(sum, s, point);
    voprf_element term;
    TRY(multiply(&term, s, point));
    return crypto_core_ristretto255_add(sum->b, sum->b, term.b) == 0 ? OK : invalid_element();
}

status voprf_weighted_sum(const voprf_scalar *weights, const voprf_element *elements, size_t count,
                          voprf_element *sum) {
    *sum = (voprf_element){0};
    for (size_t i = 0; i < count; i++)
        TRY(multiply_add(sum, &weights[i], &elements[i]));
    return OK;
}

void voprf_random(voprf_scalar *out) {
    crypto_core_ristretto255_scalar_random(out->b);
}

status voprf_public(const voprf_scalar *secret, voprf_element *out) {
    TRY(check_scalar(secret));
    return multiply(out, secret, NULL);
}

status voprf_blind(span input, const voprf_scalar *blind, voprf_element *blinded) {
    uint8_t wide[64];
    voprf_element point;
    expand(input, "HashToGroup-" CONTEXT, wide);
    crypto_core_ristretto255_from_hash(point.b, wide);
    return multiply(blinded, blind, &point);
}

/* Folds the batch into one pair of points. The prover passes no `z`, and gets it from its secret. */
static STATUS composites(const voprf_element *public, const voprf_element *blinded,
                         const voprf_element *evaluated, size_t count, voprf_element *m, voprf_element *z) {
    uint8_t seed[64];
    SCOPED(buf) transcript = {0};
    put_field(&transcript, SPAN_OF(*public));
    put_field(&transcript, span_text("Seed-" CONTEXT));
    crypto_hash_sha512(seed, transcript.p, transcript.n);
    for (size_t i = 0; i < count; i++) {
        transcript.n = 0;
        put_field(&transcript, SPAN_OF(seed));
        put_u16(&transcript, i);
        put_field(&transcript, SPAN_OF(blinded[i]));
        put_field(&transcript, SPAN_OF(evaluated[i]));
        buf_add(&transcript, span_text("Composite"));
        voprf_scalar weight;
        hash_to_scalar(&transcript, &weight);
        TRY(multiply_add(m, &weight, &blinded[i]));
        if (z)
            TRY(multiply_add(z, &weight, &evaluated[i]));
    }
    return OK;
}

/* The points of a proof, under their names in RFC 9497. */
enum { PUBLIC, M, Z, T2, T3, POINTS };

static void challenge_of(const voprf_element points[POINTS], voprf_scalar *out) {
    SCOPED(buf) transcript = {0};
    for (size_t i = 0; i < POINTS; i++)
        put_field(&transcript, SPAN_OF(points[i]));
    buf_add(&transcript, span_text("Challenge"));
    hash_to_scalar(&transcript, out);
}

status voprf_blind_evaluate(const voprf_scalar *secret, const voprf_scalar *nonce,
                            const voprf_element *blinded, size_t count, voprf_element *evaluated,
                            voprf_proof *proof) {
    voprf_element p[POINTS] = {0};
    TRY(voprf_public(secret, &p[PUBLIC]));
    for (size_t i = 0; i < count; i++)
        TRY(multiply(&evaluated[i], secret, &blinded[i]));
    TRY(composites(&p[PUBLIC], blinded, evaluated, count, &p[M], NULL));
    TRY(multiply(&p[Z], secret, &p[M]));
    TRY(multiply(&p[T2], nonce, NULL));
    TRY(multiply(&p[T3], nonce, &p[M]));
    challenge_of(p, &proof->challenge);
    SCOPED(voprf_scalar) product;
    crypto_core_ristretto255_scalar_mul(product.b, proof->challenge.b, secret->b);
    crypto_core_ristretto255_scalar_sub(proof->response.b, nonce->b, product.b);
    return OK;
}

status voprf_verify(const voprf_element *public, const voprf_element *blinded, const voprf_element *evaluated,
                    size_t count, const voprf_proof *proof) {
    voprf_element p[POINTS] = {[PUBLIC] = *public};
    TRY(check_scalar(&proof->challenge));
    TRY(check_scalar(&proof->response));
    TRY(composites(public, blinded, evaluated, count, &p[M], &p[Z]));
    TRY(multiply(&p[T2], &proof->response, NULL));
    TRY(multiply_add(&p[T2], &proof->challenge, public));
    TRY(multiply(&p[T3], &proof->response, &p[M]));
    TRY(multiply_add(&p[T3], &proof->challenge, &p[Z]));
    voprf_scalar expected;
    challenge_of(p, &expected);
    if (sodium_memcmp(expected.b, proof->challenge.b, sizeof expected.b) != 0)
        return failure(ERR_DAMAGED, "the OPRF proof is wrong: the answer was not made with the roster's key");
    return OK;
}

static void output_of(span input, voprf_element *unblinded, uint8_t out[VOPRF_OUTPUT]) {
    SCOPED(buf) transcript = SECRET_BUF;
    put_field(&transcript, input);
    put_field(&transcript, SPAN_OF(*unblinded));
    buf_add(&transcript, span_text("Finalize"));
    crypto_hash_sha512(out, transcript.p, transcript.n);
    wipe(unblinded, sizeof *unblinded);
}

/* The blind's inverse goes into the weights, which saves a multiplication. */
status voprf_finalize_parts(span input, const voprf_scalar *blind, const voprf_scalar *weights,
                            const voprf_element *parts, size_t count, uint8_t out[VOPRF_OUTPUT]) {
    SCOPED(voprf_scalar) inverse;
    SCOPED(voprf_scalar) factor;
    voprf_element unblinded = {0};
    if (crypto_core_ristretto255_scalar_invert(inverse.b, blind->b) != 0)
        return failure(ERR_FAILED, "an OPRF blind is zero");
    for (size_t i = 0; i < count; i++) {
        crypto_core_ristretto255_scalar_mul(factor.b, inverse.b, weights[i].b);
        TRY(multiply_add(&unblinded, &factor, &parts[i]));
    }
    output_of(input, &unblinded, out);
    return OK;
}

status voprf_finalize(span input, const voprf_scalar *blind, const voprf_element *evaluated,
                      uint8_t out[VOPRF_OUTPUT]) {
    static const voprf_scalar one = {{1}};
    return voprf_finalize_parts(input, blind, &one, evaluated, 1, out);
}

status voprf_evaluate(const voprf_scalar *secret, span input, uint8_t out[VOPRF_OUTPUT]) {
    voprf_element evaluated;
    TRY(voprf_blind(input, secret, &evaluated));
    output_of(input, &evaluated, out);
    return OK;
}
