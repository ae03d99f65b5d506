#include "crypto/rsa.h"

#include <openssl/bn.h>
#include <openssl/core_names.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/rsa.h>
#include <openssl/sha.h>
#include <sodium.h>

DEFINE_OWNED(EVP_PKEY, EVP_PKEY_free)
DEFINE_OWNED(EVP_PKEY_CTX, EVP_PKEY_CTX_free)
DEFINE_OWNED(BIGNUM, BN_clear_free)
DEFINE_OWNED(BN_CTX, BN_CTX_free)

struct rsa_key {
    EVP_PKEY *key;
    buf modulus;
};

/* An error left in OpenSSL's queue would be blamed on this thread's next TLS call. */
static STATUS openssl_refused(const char *message) {
    ERR_clear_error();
    return failure(ERR_DAMAGED, "%s", message);
}

/* It takes constant time, since the value may be a key state. */
static bool is_below(const uint8_t *value, span modulus) {
    unsigned borrow = 0;
    for (size_t i = modulus.n; i--;)
        borrow = ((unsigned)value[i] - modulus.p[i] - borrow) >> 8 & 1;
    return borrow;
}

static bool is_sound_modulus(span modulus) {
    enum { MIN_BYTES = 2048 / 8 };
    if (modulus.n < MIN_BYTES || modulus.n > RSA_MAX_BYTES)
        return false;
    bool fills_its_bytes = modulus.p[0] >= 0x80;
    bool is_odd = modulus.p[modulus.n - 1] & 1;
    return fills_its_bytes && is_odd;
}

/* `value` may be NULL. */
static STATUS check_operand(span modulus, const uint8_t *value) {
    if (!is_sound_modulus(modulus))
        return failure(ERR_DAMAGED, "an RSA modulus is malformed");
    if (value && !is_below(value, modulus))
        return failure(ERR_DAMAGED, "the input to RSA is not below the modulus");
    return OK;
}

status rsa_generate(unsigned bits, unsigned primes, buf *der) {
    OWNED(EVP_PKEY_CTX) context = EVP_PKEY_CTX_new_from_name(NULL, "RSA", NULL);
    OWNED(EVP_PKEY) key = NULL;
    if (!context || EVP_PKEY_keygen_init(context) <= 0 ||
        EVP_PKEY_CTX_set_rsa_keygen_bits(context, (int)bits) <= 0 ||
        EVP_PKEY_CTX_set_rsa_keygen_primes(context, (int)primes) <= 0 ||
        EVP_PKEY_generate(context, &key) <= 0)
        return failure(ERR_FAILED, "OpenSSL cannot generate an RSA key of %u bits", bits);
    int n = i2d_PrivateKey(key, NULL);
    uint8_t *to = buf_room(der, (size_t)GREATER(n, 0));
    if (n <= 0 || i2d_PrivateKey(key, &to) != n)
        return failure(ERR_FAILED, "OpenSSL cannot encode an RSA key");
    der->n += (size_t)n;
    return OK;
}

status rsa_load(span der, rsa_key **out) {
    const uint8_t *end = der.p;
    OWNED(rsa_key) key = xcalloc(1, sizeof *key);
    OWNED(BIGNUM) n = NULL;
    OWNED(BIGNUM) e = NULL;
    key->key = d2i_PrivateKey(EVP_PKEY_RSA, NULL, &end, (long)der.n);
    if (!key->key || end != der.p + der.n || !EVP_PKEY_get_bn_param(key->key, OSSL_PKEY_PARAM_RSA_N, &n) ||
        !EVP_PKEY_get_bn_param(key->key, OSSL_PKEY_PARAM_RSA_E, &e) || !BN_is_word(e, RSA_EXPONENT))
        return openssl_refused("an RSA private key is malformed");
    BN_bn2bin(n, buf_extend(&key->modulus, (size_t)BN_num_bytes(n)));
    TRY(check_operand(rsa_modulus(key), NULL));
    *out = TAKE(key);
    return OK;
}

void rsa_key_free(rsa_key *key) {
    EVP_PKEY_free(key->key);
    buf_free(&key->modulus);
    free(key);
}

span rsa_modulus(const rsa_key *key) {
    return buf_span(&key->modulus);
}

status rsa_private(const rsa_key *key, const uint8_t *in, uint8_t *out) {
    OWNED(EVP_PKEY_CTX) context = EVP_PKEY_CTX_new_from_pkey(NULL, key->key, NULL);
    size_t n = key->modulus.n;
    /* OpenSSL raises the result to e itself before it lets it out. */
    if (!context || EVP_PKEY_sign_init(context) <= 0 ||
        EVP_PKEY_CTX_set_rsa_padding(context, RSA_NO_PADDING) <= 0 ||
        EVP_PKEY_sign(context, out, &n, in, key->modulus.n) <= 0)
        return openssl_refused("the input to RSA is not below the modulus");
    return OK;
}

static BIGNUM *number(const uint8_t *bytes, size_t n) {
    BIGNUM *value = BN_bin2bn(bytes, (int)n, NULL);
    require_memory(value != NULL);
    return value;
}

status rsa_public(span modulus, const uint8_t *in, uint8_t *out) {
    TRY(check_operand(modulus, in));
    OWNED(BN_CTX) scratch = BN_CTX_new();
    OWNED(BIGNUM) n = number(modulus.p, modulus.n);
    OWNED(BIGNUM) x = number(in, modulus.n);
    OWNED(BIGNUM) e = BN_new();
    require_memory(scratch && e && BN_set_word(e, RSA_EXPONENT) &&
                   BN_mod_exp_mont(x, x, e, n, scratch, NULL));
    BN_bn2binpad(x, out, (int)modulus.n);
    return OK;
}

static void multiply(span modulus, const uint8_t *a, const uint8_t *b, uint8_t *out) {
    OWNED(BN_CTX) scratch = BN_CTX_new();
    OWNED(BIGNUM) n = number(modulus.p, modulus.n);
    OWNED(BIGNUM) x = number(a, modulus.n);
    OWNED(BIGNUM) y = number(b, modulus.n);
    require_memory(scratch && BN_mod_mul(x, x, y, n, scratch));
    BN_bn2binpad(x, out, (int)modulus.n);
}

/* EMSA-PSS of RFC 8017 with SHA-384 and an empty salt, for a modulus of whole bytes. */
static void pss_encode(span message, uint8_t *out, size_t size) {
    enum { HASH = SHA384_DIGEST_LENGTH };
    uint8_t prefixed[8 + HASH] = {0}, seed[HASH + 4] = {0}, block[HASH];
    size_t masked = size - HASH - 1;
    SHA384(message.p, message.n, prefixed + 8);
    SHA384(prefixed, sizeof prefixed, seed);
    memset(out, 0, masked);
    out[masked - 1] = 1;
    for (size_t at = 0; at < masked; at += HASH, seed[HASH + 3]++) {
        SHA384(seed, sizeof seed, block);
        for (size_t i = 0; i < HASH && at + i < masked; i++)
            out[at + i] ^= block[i];
    }
    out[0] &= 0x7f;
    memcpy(out + masked, seed, HASH);
    out[size - 1] = 0xbc;
}

status rsa_blind_random(span modulus, uint8_t *inverse) {
    TRY(check_operand(modulus, NULL));
    do
        randombytes_buf(inverse, modulus.n);
    while (!is_below(inverse, modulus));
    return OK;
}

status rsa_blind(span modulus, span message, const uint8_t *inverse, uint8_t *blinded) {
    TRY(check_operand(modulus, inverse));
    uint8_t encoded[RSA_MAX_BYTES], factor[RSA_MAX_BYTES];
    pss_encode(message, encoded, modulus.n);
    /* Inverting the product proves that the message, too, is coprime to the modulus. */
    multiply(modulus, encoded, inverse, factor);
    OWNED(BN_CTX) scratch = BN_CTX_new();
    OWNED(BIGNUM) n = number(modulus.p, modulus.n);
    OWNED(BIGNUM) product = number(factor, modulus.n);
    BN_set_flags(product, BN_FLG_CONSTTIME);
    OWNED(BIGNUM) inverted = BN_mod_inverse(NULL, product, n, scratch);
    if (!inverted)
        return openssl_refused("the RSA modulus shares a factor with the message");
    BN_bn2binpad(inverted, factor, (int)modulus.n);
    multiply(modulus, factor, encoded, factor);
    TRY(rsa_public(modulus, factor, factor));
    multiply(modulus, encoded, factor, blinded);
    wipe(factor, sizeof factor);
    return OK;
}

status rsa_finalize(span modulus, span message, const uint8_t *blind_signature, const uint8_t *inverse,
                    uint8_t *out) {
    TRY(check_operand(modulus, blind_signature));
    uint8_t expected[RSA_MAX_BYTES], actual[RSA_MAX_BYTES];
    multiply(modulus, blind_signature, inverse, out);
    TRY(rsa_public(modulus, out, actual));
    pss_encode(message, expected, modulus.n);
    if (sodium_memcmp(expected, actual, modulus.n) != 0)
        return failure(ERR_DAMAGED, "the blind signature is wrong: it was not made with the roster's key");
    return OK;
}

status rsa_sign(const rsa_key *key, span message, uint8_t *out) {
    uint8_t encoded[RSA_MAX_BYTES];
    pss_encode(message, encoded, key->modulus.n);
    return rsa_private(key, encoded, out);
}
