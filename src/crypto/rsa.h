/* Raw RSA with the public exponent 65537, for key regression and blind signatures.
 * Numbers are big-endian and as long as the modulus. */
#pragma once

#include "base/bytes.h"

enum { RSA_EXPONENT = 65537, RSA_MAX_BYTES = 512 };

typedef struct rsa_key rsa_key;

/* Appends a new private key as PKCS #1 DER. */
STATUS rsa_generate(unsigned bits, unsigned primes, buf *der);
/* ERR_DAMAGED for another exponent, or a modulus that rsa_public would refuse. */
STATUS rsa_load(span der, rsa_key **out);
void rsa_key_free(rsa_key *key);
DEFINE_OWNED(rsa_key, rsa_key_free)
span rsa_modulus(const rsa_key *key);

/* out = in^d, checked against the public key. Thread-safe. */
STATUS rsa_private(const rsa_key *key, const uint8_t *in, uint8_t *out);
/* out = in^e. ERR_DAMAGED for a modulus outside 2048 to 4096 bits or an input that is not below it. */
STATUS rsa_public(span modulus, const uint8_t *in, uint8_t *out);

/* RFC 9474 RSABSSA-SHA384-PSSZERO-Deterministic. The signer's step is rsa_private.
 * rsa_blind_random draws the inverse of the blinding factor, which is what the client keeps. */
STATUS rsa_blind_random(span modulus, uint8_t *inverse);
STATUS rsa_blind(span modulus, span message, const uint8_t *inverse, uint8_t *blinded);
/* Unblinds, and verifies the signature. */
STATUS rsa_finalize(span modulus, span message, const uint8_t *blind_signature, const uint8_t *inverse,
                    uint8_t *out);
/* The same signature, for someone who holds the key. */
STATUS rsa_sign(const rsa_key *key, span message, uint8_t *out);
