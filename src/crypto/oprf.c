#include "crypto/oprf.h"

#include "crypto/rsa.h"
#include "crypto/sha256.h"
#include "crypto/shares.h"

enum { BLIND_RSA_BITS = 2048 };

struct oprf_key {
    rsa_key *rsa;
    voprf_scalar scalar;
    voprf_element public;
};

status oprf_generate(oprf_kind kind, buf *secret, buf *public) {
    if (kind == OPRF_RSA) {
        OWNED(rsa_key) key = NULL;
        secret->n = 0;
        TRY(rsa_generate(BLIND_RSA_BITS, 2, secret));
        TRY(rsa_load(buf_span(secret), &key));
        buf_set(public, rsa_modulus(key));
        return OK;
    }
    SCOPED(voprf_scalar) scalar;
    voprf_element element;
    voprf_random(&scalar);
    TRY(voprf_public(&scalar, &element));
    buf_set(secret, SPAN_OF(scalar));
    buf_set(public, SPAN_OF(element));
    return OK;
}

status oprf_key_load(oprf_kind kind, span secret, oprf_key **out) {
    OWNED(oprf_key) key = xcalloc(1, sizeof *key);
    if (kind == OPRF_RSA) {
        TRY(rsa_load(secret, &key->rsa));
    } else {
        reader r = reader_of(secret);
        rd_value(&r, key->scalar);
        TRY(rd_finish(&r, "the OPRF secret"));
        TRY(voprf_public(&key->scalar, &key->public));
    }
    *out = TAKE(key);
    return OK;
}

void oprf_key_free(oprf_key *key) {
    rsa_key_release(&key->rsa);
    wipe(key, sizeof *key);
    free(key);
}

span oprf_key_public(const oprf_key *key) {
    return key->rsa ? rsa_modulus(key->rsa) : SPAN_OF(key->public);
}

size_t oprf_request_size(const oprf_key *key, span request) {
    size_t each = oprf_key_public(key).n;
    size_t count = request.n / each;
    bool is_valid = request.n % each == 0 && count <= OPRF_MAX_BATCH;
    return is_valid ? count : 0;
}

status oprf_answer(const oprf_key *key, span request, buf *answer) {
    size_t count = oprf_request_size(key, request);
    if (count == 0)
        return failure(ERR_DAMAGED, "an OPRF request must hold 1 to %d whole elements", OPRF_MAX_BATCH);
    uint8_t *out = buf_room(answer, request.n);
    if (key->rsa) {
        for (size_t at = 0; at < request.n; at += request.n / count)
            TRY(rsa_private(key->rsa, request.p + at, out + at));
        answer->n += request.n;
        return OK;
    }
    SCOPED(voprf_scalar) nonce;
    voprf_proof proof;
    voprf_random(&nonce);
    TRY(voprf_blind_evaluate(&key->scalar, &nonce, (const voprf_element *)request.p, count,
                             (voprf_element *)out, &proof));
    answer->n += request.n;
    buf_value(answer, proof);
    return OK;
}

/* The key is the hash of the PRF's output or of the signature. */
static void key_from(uint8_t *output, size_t n, mle_key *key) {
    digest hash = sha256((span){output, n});
    memcpy(key->b, hash.b, sizeof key->b);
    wipe(&hash, sizeof hash);
    wipe(output, n);
}

status oprf_evaluate(const oprf_key *key, const digest *inputs, size_t count, mle_key *keys) {
    uint8_t output[RSA_MAX_BYTES];
    for (size_t i = 0; i < count; i++) {
        span input = SPAN_OF(inputs[i]);
        if (key->rsa) {
            TRY(rsa_sign(key->rsa, input, output));
            key_from(output, rsa_modulus(key->rsa).n, &keys[i]);
        } else {
            TRY(voprf_evaluate(&key->scalar, input, output));
            key_from(output, VOPRF_OUTPUT, &keys[i]);
        }
    }
    return OK;
}

status oprf_blind(oprf_query *q) {
    size_t each = q->kind == OPRF_RSA ? q->public.n : sizeof(voprf_element);
    q->blinds.secret = true;
    q->blinds.n = q->request.n = 0;
    for (size_t i = 0; i < q->count; i++) {
        uint8_t *blind = buf_extend(&q->blinds, each);
        uint8_t *blinded = buf_extend(&q->request, each);
        if (q->kind == OPRF_RSA) {
            TRY(rsa_blind_random(q->public, blind));
            TRY(rsa_blind(q->public, SPAN_OF(q->inputs[i]), blind, blinded));
        } else {
            voprf_random((voprf_scalar *)blind);
            TRY(voprf_blind(SPAN_OF(q->inputs[i]), (voprf_scalar *)blind, (voprf_element *)blinded));
        }
    }
    return OK;
}

static STATUS finish_rsa(const oprf_query *q, span answer, mle_key *keys) {
    reader in = reader_of(answer);
    const uint8_t *signatures = rd_take(&in, q->request.n).p;
    TRY(rd_finish(&in, "the key manager's answer"));
    size_t each = q->public.n;
    uint8_t output[RSA_MAX_BYTES];
    for (size_t i = 0; i < q->count; i++) {
        TRY(rsa_finalize(q->public, SPAN_OF(q->inputs[i]), signatures + i * each, q->blinds.p + i * each,
                         output));
        key_from(output, each, &keys[i]);
    }
    return OK;
}

status oprf_verify_part(const oprf_query *q, span public_share, span answer) {
    reader in = reader_of(answer);
    const voprf_element *evaluated = (const voprf_element *)rd_take(&in, q->request.n).p;
    voprf_proof proof;
    rd_value(&in, proof);
    rd_require(&in, public_share.n == sizeof(voprf_element));
    TRY(rd_finish(&in, "the key manager's answer"));
    return voprf_verify((const voprf_element *)public_share.p, (const voprf_element *)q->request.p, evaluated,
                        q->count, &proof);
}

status oprf_finish_parts(const oprf_query *q, const oprf_part *parts, size_t count, mle_key *keys) {
    AUTO_FREE uint32_t *positions = xcalloc(count, sizeof *positions);
    AUTO_FREE voprf_scalar *weights = xcalloc(count, sizeof *weights);
    AUTO_FREE voprf_element *evaluated = xcalloc(count, sizeof *evaluated);
    for (size_t part = 0; part < count; part++)
        positions[part] = parts[part].position;
    TRY(share_weights(positions, count, weights));
    const voprf_scalar *blinds = (const voprf_scalar *)q->blinds.p;
    uint8_t output[VOPRF_OUTPUT];
    for (size_t i = 0; i < q->count; i++) {
        for (size_t part = 0; part < count; part++)
            evaluated[part] = ((const voprf_element *)parts[part].answer.p)[i];
        TRY(voprf_finalize_parts(SPAN_OF(q->inputs[i]), &blinds[i], weights, evaluated, count, output));
        key_from(output, sizeof output, &keys[i]);
    }
    return OK;
}

static STATUS finish_voprf(const oprf_query *q, span answer, mle_key *keys) {
    TRY(oprf_verify_part(q, q->public, answer));
    const voprf_element *evaluated = (const voprf_element *)answer.p;
    const voprf_scalar *blinds = (const voprf_scalar *)q->blinds.p;
    uint8_t output[VOPRF_OUTPUT];
    for (size_t i = 0; i < q->count; i++) {
        TRY(voprf_finalize(SPAN_OF(q->inputs[i]), &blinds[i], &evaluated[i], output));
        key_from(output, sizeof output, &keys[i]);
    }
    return OK;
}

status oprf_finish(const oprf_query *q, span answer, mle_key *keys) {
    if (q->kind == OPRF_RSA)
        return finish_rsa(q, answer, keys);
    return finish_voprf(q, answer, keys);
}

void oprf_query_free(oprf_query *query) {
    buf_free(&query->blinds);
    buf_free(&query->request);
}
