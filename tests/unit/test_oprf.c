#include "support/vectors.h"

#include "crypto/oprf.h"
#include "crypto/rsa.h"
#include "crypto/voprf.h"

#include <openssl/core_names.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/param_build.h>
#include <sodium.h>

DEFINE_OWNED(BN_CTX, BN_CTX_free)
DEFINE_OWNED(EVP_PKEY, EVP_PKEY_free)
DEFINE_OWNED(EVP_PKEY_CTX, EVP_PKEY_CTX_free)
DEFINE_OWNED(OSSL_PARAM, OSSL_PARAM_free)
DEFINE_OWNED(OSSL_PARAM_BLD, OSSL_PARAM_BLD_free)

enum { BATCH = 5 };

static void check_voprf_vector(const json_t *v, const voprf_scalar *secret, const voprf_element *public) {
    size_t count = (size_t)json_integer_value(json_object_get(v, "Batch"));
    assert_in_range(count, 1, BATCH);
    SCOPED(buf) joined = vector_bytes(v, "Input");
    const char *hex = json_string_value(json_object_get(v, "Input"));
    span inputs[BATCH];
    voprf_scalar blinds[BATCH], nonce;
    voprf_element blinded[BATCH], evaluated[BATCH];
    voprf_proof proof;
    vector_copy(v, "Blind", blinds, count * sizeof *blinds);
    vector_copy(json_object_get(v, "Proof"), "r", &nonce, sizeof nonce);
    for (size_t i = 0, at = 0; i < count; at += inputs[i++].n) {
        inputs[i] = (span){joined.p + at, strcspn(hex + 2 * at + i, ",") / 2};
        assert_ok(voprf_blind(inputs[i], &blinds[i], &blinded[i]));
    }
    assert_vector(v, "BlindedElement", (span){(const uint8_t *)blinded, count * sizeof *blinded});
    assert_ok(voprf_blind_evaluate(secret, &nonce, blinded, count, evaluated, &proof));
    assert_vector(v, "EvaluationElement", (span){(const uint8_t *)evaluated, count * sizeof *evaluated});
    assert_vector(json_object_get(v, "Proof"), "proof", SPAN_OF(proof));
    assert_ok(voprf_verify(public, blinded, evaluated, count, &proof));
    uint8_t finalized[BATCH * VOPRF_OUTPUT], direct[BATCH * VOPRF_OUTPUT];
    for (size_t i = 0; i < count; i++) {
        assert_ok(voprf_finalize(inputs[i], &blinds[i], &evaluated[i], finalized + i * VOPRF_OUTPUT));
        assert_ok(voprf_evaluate(secret, inputs[i], direct + i * VOPRF_OUTPUT));
    }
    assert_vector(v, "Output", (span){finalized, count * VOPRF_OUTPUT});
    assert_vector(v, "Output", (span){direct, count * VOPRF_OUTPUT});
}

TEST(rfc9497_vectors) {
    OWNED(json_t) file = vectors_load("rfc9497-voprf.json");
    const json_t *suite = json_array_get(file, 0), *vectors = json_object_get(suite, "vectors");
    voprf_scalar secret;
    voprf_element public;
    vector_copy(suite, "skSm", &secret, sizeof secret);
    assert_ok(voprf_public(&secret, &public));
    assert_vector(suite, "pkSm", SPAN_OF(public));
    assert_true(json_array_size(vectors) > 0);
    for (size_t i = 0; i < json_array_size(vectors); i++)
        check_voprf_vector(json_array_get(vectors, i), &secret, &public);
}

static buf der_of(const EVP_PKEY *key) {
    buf der = {0};
    int size = i2d_PrivateKey(key, NULL);
    assert_true(size > 0);
    uint8_t *to = buf_extend(&der, (size_t)size);
    assert_int_equal(i2d_PrivateKey(key, &to), size);
    return der;
}

static buf der_of_vector(const json_t *v) {
    enum { N, E, D, P, Q, DP, DQ, Q_INVERSE, NUMBERS };
    static const char *const fields[] = {"n", "e", "d", "p", "q"};
    static const char *const names[NUMBERS] = {
        OSSL_PKEY_PARAM_RSA_N,         OSSL_PKEY_PARAM_RSA_E,           OSSL_PKEY_PARAM_RSA_D,
        OSSL_PKEY_PARAM_RSA_FACTOR1,   OSSL_PKEY_PARAM_RSA_FACTOR2,     OSSL_PKEY_PARAM_RSA_EXPONENT1,
        OSSL_PKEY_PARAM_RSA_EXPONENT2, OSSL_PKEY_PARAM_RSA_COEFFICIENT1};
    OWNED(BN_CTX) scratch = BN_CTX_new();
    BIGNUM *x[NUMBERS];
    BN_CTX_start(scratch);
    for (size_t i = 0; i < NUMBERS; i++)
        x[i] = BN_CTX_get(scratch);
    for (size_t i = 0; i < COUNT(fields); i++)
        assert_true(BN_hex2bn(&x[i], json_string_value(json_object_get(v, fields[i]))));
    for (size_t i = 0; i < 2; i++)
        assert_true(BN_sub(x[DP + i], x[P + i], BN_value_one()) &&
                    BN_mod(x[DP + i], x[D], x[DP + i], scratch));
    assert_non_null(BN_mod_inverse(x[Q_INVERSE], x[Q], x[P], scratch));
    OWNED(OSSL_PARAM_BLD) builder = OSSL_PARAM_BLD_new();
    for (size_t i = 0; i < NUMBERS; i++)
        assert_true(OSSL_PARAM_BLD_push_BN(builder, names[i], x[i]));
    OWNED(OSSL_PARAM) parameters = OSSL_PARAM_BLD_to_param(builder);
    BN_CTX_end(scratch);
    OWNED(EVP_PKEY_CTX) context = EVP_PKEY_CTX_new_from_name(NULL, "RSA", NULL);
    OWNED(EVP_PKEY) key = NULL;
    assert_true(EVP_PKEY_fromdata_init(context) > 0 &&
                EVP_PKEY_fromdata(context, &key, EVP_PKEY_KEYPAIR, parameters) > 0);
    return der_of(key);
}

TEST(rfc9474_vector) {
    OWNED(json_t) v = vectors_load("rfc9474-blind-rsa.json");
    SCOPED(buf) der = der_of_vector(v);
    SCOPED(buf) message = vector_bytes(v, "prepared_msg");
    OWNED(rsa_key) key = NULL;
    assert_ok(rsa_load(buf_span(&der), &key));
    span n = rsa_modulus(key);
    assert_vector(v, "n", n);
    uint8_t inverse[RSA_MAX_BYTES], blinded[RSA_MAX_BYTES], answer[RSA_MAX_BYTES];
    uint8_t finalized[RSA_MAX_BYTES], direct[RSA_MAX_BYTES];
    vector_copy(v, "inv", inverse, n.n);
    assert_ok(rsa_blind(n, buf_span(&message), inverse, blinded));
    assert_vector(v, "blinded_msg", (span){blinded, n.n});
    assert_ok(rsa_private(key, blinded, answer));
    assert_vector(v, "blind_sig", (span){answer, n.n});
    assert_ok(rsa_finalize(n, buf_span(&message), answer, inverse, finalized));
    assert_vector(v, "sig", (span){finalized, n.n});
    assert_ok(rsa_sign(key, buf_span(&message), direct));
    assert_vector(v, "sig", (span){direct, n.n});
}

/* A key manager, and a client who has asked it for a batch of keys. */
typedef struct {
    buf secret, public, answer;
    oprf_key *key;
    digest inputs[BATCH];
    oprf_query query;
    mle_key keys[BATCH];
} exchange;

static void exchange_free(exchange *x) {
    buf_free(&x->secret);
    buf_free(&x->public);
    buf_free(&x->answer);
    oprf_key_release(&x->key);
    oprf_query_free(&x->query);
}

/* Each kind has two managers, whose keys are made once because RSA's are slow to find. */
static void exchange_start(exchange *x, oprf_kind kind, size_t manager) {
    static buf secrets[2][2], publics[2][2];
    if (secrets[kind][manager].n == 0)
        assert_ok(oprf_generate(kind, &secrets[kind][manager], &publics[kind][manager]));
    buf_add(&x->secret, buf_span(&secrets[kind][manager]));
    buf_add(&x->public, buf_span(&publics[kind][manager]));
    assert_ok(oprf_key_load(kind, buf_span(&x->secret), &x->key));
    rng_fill(&(rng){1}, x->inputs, sizeof x->inputs);
    x->query = (oprf_query){kind, buf_span(&x->public), x->inputs, BATCH};
    assert_ok(oprf_blind(&x->query));
    assert_ok(oprf_answer(x->key, buf_span(&x->query.request), &x->answer));
}

static STATUS finish(exchange *x) {
    return oprf_finish(&x->query, buf_span(&x->answer), x->keys);
}

TEST(blind_result_equals_direct_evaluation) {
    for (oprf_kind kind = OPRF_RISTRETTO255; kind <= OPRF_RSA; kind++) {
        SCOPED(exchange) x = {0};
        exchange_start(&x, kind, 0);
        mle_key direct[BATCH];
        assert_ok(oprf_evaluate(x.key, x.inputs, BATCH, direct));
        assert_ok(finish(&x));
        assert_memory_equal(x.keys, direct, sizeof direct);
        assert_memory_not_equal(&direct[0], &direct[1], sizeof(mle_key));

        SCOPED(buf) first = {0};
        buf_add(&first, buf_span(&x.query.request));
        assert_ok(oprf_blind(&x.query));
        assert_int_equal(oprf_request_size(x.key, buf_span(&x.query.request)), BATCH);
        assert_memory_not_equal(x.query.request.p, first.p, first.n / BATCH);
        assert_status(finish(&x), ERR_DAMAGED);
        x.answer.n = 0;
        assert_ok(oprf_answer(x.key, buf_span(&x.query.request), &x.answer));
        assert_ok(finish(&x));
        assert_memory_equal(x.keys, direct, sizeof direct);
    }
}

TEST(answer_under_another_key_is_caught) {
    for (oprf_kind kind = OPRF_RISTRETTO255; kind <= OPRF_RSA; kind++) {
        SCOPED(exchange) a = {0};
        SCOPED(exchange) b = {0};
        exchange_start(&a, kind, 0);
        exchange_start(&b, kind, 1);
        /* The impostor has the larger modulus and the client asks until the answer is in its own range,
         * so that only the signature check can catch it. */
        bool a_is_less = span_compare(buf_span(&a.public), buf_span(&b.public)) < 0;
        exchange *client = a_is_less ? &a : &b, *impostor = a_is_less ? &b : &a;
        size_t tries = 0;
        do {
            assert_true(tries++ < 64);
            client->answer.n = 0;
            assert_ok(oprf_blind(&client->query));
            assert_ok(oprf_answer(impostor->key, buf_span(&client->query.request), &client->answer));
        } while (kind == OPRF_RSA && memcmp(client->answer.p, client->public.p, client->public.n) >= 0);
        assert_status(finish(client), ERR_DAMAGED);
        assert_message("not made with the roster's key");
    }
}

TEST(damaged_answer_is_caught) {
    rng d = {2};
    for (oprf_kind kind = OPRF_RISTRETTO255; kind <= OPRF_RSA; kind++) {
        SCOPED(exchange) x = {0};
        exchange_start(&x, kind, 0);
        for (size_t at = 0; at < x.answer.n; at += kind == OPRF_RSA ? 7 : 1) {
            size_t bit = 8 * at + rng_below(&d, 8);
            flip_bit(x.answer.p, bit);
            assert_status(finish(&x), ERR_DAMAGED);
            flip_bit(x.answer.p, bit);
        }
        buf_u8(&x.answer, 0);
        assert_status(finish(&x), ERR_DAMAGED);
        x.answer.n -= 2;
        assert_status(finish(&x), ERR_DAMAGED);
        x.answer.n++;
        assert_ok(finish(&x));

        uint8_t first[RSA_MAX_BYTES];
        memcpy(first, x.answer.p, x.public.n);
        memcpy(x.answer.p, x.answer.p + x.public.n, x.public.n);
        memcpy(x.answer.p + x.public.n, first, x.public.n);
        assert_status(finish(&x), ERR_DAMAGED);
    }
}

TEST(identity_and_non_canonical_points_are_refused) {
    SCOPED(exchange) x = {0};
    exchange_start(&x, OPRF_RISTRETTO255, 0);
    enum { IDENTITY, NEGATIVE, TOP_BIT, FIELD_ORDER, CASES };
    voprf_element bad[CASES] = {[NEGATIVE] = {{1}}};
    memcpy(&bad[TOP_BIT], x.public.p, sizeof *bad);
    bad[TOP_BIT].b[31] |= 0x80;
    memset(&bad[FIELD_ORDER], 0xff, sizeof *bad);
    bad[FIELD_ORDER].b[0] = 0xed;
    bad[FIELD_ORDER].b[31] = 0x7f;
    for (size_t i = 0; i < CASES; i++) {
        SCOPED(buf) answer = {0};
        assert_status(oprf_answer(x.key, SPAN_OF(bad[i]), &answer), ERR_DAMAGED);
        assert_message("not a valid ristretto255 point");
        assert_int_equal(answer.n, 0);

        buf_set(&answer, buf_span(&x.answer));
        memcpy(answer.p + (BATCH - 1) * sizeof *bad, &bad[i], sizeof *bad);
        assert_status(oprf_finish(&x.query, buf_span(&answer), x.keys), ERR_DAMAGED);
        assert_message("not a valid ristretto255 point");

        oprf_query under_bad_key = x.query;
        under_bad_key.public = SPAN_OF(bad[i]);
        assert_status(oprf_finish(&under_bad_key, buf_span(&x.answer), x.keys), ERR_DAMAGED);
        assert_message("not a valid ristretto255 point");
    }
}

/* The same number modulo the group's order. */
static void add_order(uint8_t scalar[32]) {
    uint8_t order[32];
    crypto_core_ristretto255_scalar_negate(order, (const uint8_t[32]){1});
    sodium_increment(order, sizeof order);
    sodium_add(scalar, order, sizeof order);
}

TEST(unreduced_and_zero_scalars_are_refused) {
    for (size_t from_end = 1; from_end <= 2; from_end++) {
        SCOPED(exchange) x = {0};
        exchange_start(&x, OPRF_RISTRETTO255, 0);
        add_order(x.answer.p + x.answer.n - from_end * sizeof(voprf_scalar));
        assert_status(finish(&x), ERR_DAMAGED);
        assert_message("not reduced");
    }
    OWNED(oprf_key) key = NULL;
    voprf_scalar secret = {0};
    assert_status(oprf_key_load(OPRF_RISTRETTO255, SPAN_OF(secret), &key), ERR_DAMAGED);
    secret.b[0] = 7;
    add_order(secret.b);
    assert_status(oprf_key_load(OPRF_RISTRETTO255, SPAN_OF(secret), &key), ERR_DAMAGED);
    assert_message("not reduced");
}

TEST(malformed_requests_are_refused) {
    for (oprf_kind kind = OPRF_RISTRETTO255; kind <= OPRF_RSA; kind++) {
        SCOPED(exchange) x = {0};
        SCOPED(buf) request = {0};
        exchange_start(&x, kind, 0);
        size_t each = x.public.n, before = x.answer.n;
        for (size_t i = 0; i <= OPRF_MAX_BATCH; i++)
            buf_put(&request, x.query.request.p, each);
        assert_int_equal(oprf_request_size(x.key, (span){request.p, request.n - each}), OPRF_MAX_BATCH);
        const size_t sizes[] = {0, each - 1, each + 1, request.n};
        for (size_t i = 0; i < COUNT(sizes); i++)
            assert_status(oprf_answer(x.key, (span){request.p, sizes[i]}, &x.answer), ERR_DAMAGED);
        memset(request.p + each, 0xff, each);
        assert_status(oprf_answer(x.key, (span){request.p, 2 * each}, &x.answer), ERR_DAMAGED);
        assert_int_equal(x.answer.n, before);
        assert_int_equal(ERR_peek_error(), 0);
    }
}

TEST(generating_again_replaces_the_secret) {
    for (oprf_kind kind = OPRF_RISTRETTO255; kind <= OPRF_RSA; kind++) {
        SCOPED(exchange) x = {0};
        OWNED(oprf_key) replacement = NULL;
        mle_key before, after;
        exchange_start(&x, kind, 0);
        assert_ok(oprf_generate(kind, &x.secret, &x.public));
        assert_ok(oprf_key_load(kind, buf_span(&x.secret), &replacement));
        assert_ok(oprf_evaluate(x.key, x.inputs, 1, &before));
        assert_ok(oprf_evaluate(replacement, x.inputs, 1, &after));
        assert_memory_not_equal(&before, &after, sizeof after);
    }
}

static void assert_rsa_key_refused(span der) {
    OWNED(rsa_key) key = NULL;
    assert_status(rsa_load(der, &key), ERR_DAMAGED);
    assert_int_equal(ERR_peek_error(), 0);
}

TEST(unusable_rsa_keys_are_refused) {
    SCOPED(buf) der = {0};
    assert_ok(rsa_generate(1024, 2, &der));
    assert_rsa_key_refused(buf_span(&der));
    der.n = 0;
    assert_ok(rsa_generate(2048, 3, &der));
    assert_rsa_key_refused((span){der.p, der.n - 1});
    buf_u8(&der, 0);
    assert_rsa_key_refused(buf_span(&der));
    der.n--;
    static const uint8_t exponent_in_der[] = {2, 3, 1, 0, 1};
    uint8_t *exponent = memmem(der.p, der.n, exponent_in_der, sizeof exponent_in_der);
    assert_non_null(exponent);
    exponent[4] = 3;
    assert_rsa_key_refused(buf_span(&der));
}

RUN_TESTS(cmocka_unit_test(rfc9497_vectors), cmocka_unit_test(rfc9474_vector),
          cmocka_unit_test(blind_result_equals_direct_evaluation),
          cmocka_unit_test(answer_under_another_key_is_caught), cmocka_unit_test(damaged_answer_is_caught),
          cmocka_unit_test(identity_and_non_canonical_points_are_refused),
          cmocka_unit_test(unreduced_and_zero_scalars_are_refused),
          cmocka_unit_test(malformed_requests_are_refused),
          cmocka_unit_test(generating_again_replaces_the_secret),
          cmocka_unit_test(unusable_rsa_keys_are_refused))
