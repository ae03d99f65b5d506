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

/* libsodium 1.0.18 lets the identity and a set top bit through. */
static STATUS check_element(const voprf_element *e) {
    if (e->b[31] & 0x80 || sodium_is_zero(e->b, sizeof e->b) ||
        !crypto_core_ristretto255_is_valid_point(e->b))
        return failure(ERR_DAMAGED, "an OPRF element is not a valid ristretto255 point");
    return OK;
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

/* If `point` is NULL, the generator is multiplied. */
static STATUS multiply(voprf_element *out, const voprf_scalar *s, const voprf_element *point) {
    int failed = point ? crypto_scalarmult_ristretto255(out->b, s->b, point->b)
                       : crypto_scalarmult_ristretto255_base(out->b, s->b);
    return failed ? failure(ERR_DAMAGED, "an OPRF step gave the identity element") : OK;
}

static STATUS multiply_add(voprf_element *sum, const voprf_scalar *s, const voprf_element *point) {
    voprf_element term;
    TRY(multiply(&term, s, point));
    if (crypto_core_ristretto255_add(sum->b, sum->b, term.b) != 0)
        return failure(ERR_DAMAGED, "an OPRF element is not a valid ristretto255 point");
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
    for (size_t i = 0; i < count; i++) {
        TRY(check_element(&blinded[i]));
        TRY(multiply(&evaluated[i], secret, &blinded[i]));
    }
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
    TRY(check_element(public));
    TRY(check_scalar(&proof->challenge));
    TRY(check_scalar(&proof->response));
    for (size_t i = 0; i < count; i++)
        TRY(check_element(&evaluated[i]));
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

status voprf_finalize(span input, const voprf_scalar *blind, const voprf_element *evaluated,
                      uint8_t out[VOPRF_OUTPUT]) {
    SCOPED(voprf_scalar) inverse;
    voprf_element unblinded;
    if (crypto_core_ristretto255_scalar_invert(inverse.b, blind->b) != 0)
        return failure(ERR_FAILED, "an OPRF blind is zero");
    TRY(multiply(&unblinded, &inverse, evaluated));
    output_of(input, &unblinded, out);
    return OK;
}

status voprf_evaluate(const voprf_scalar *secret, span input, uint8_t out[VOPRF_OUTPUT]) {
    voprf_element evaluated;
    TRY(voprf_blind(input, secret, &evaluated));
    output_of(input, &evaluated, out);
    return OK;
}
