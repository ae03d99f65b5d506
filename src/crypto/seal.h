/* Key derivation, signatures, and sealing under a key, to a public key or with a passphrase.
 * Every use has its own label, so that nothing made for one purpose passes for another. */
#pragma once

#include "base/bytes.h"

/* Starts the libraries. Call it once, first. */
STATUS crypto_start(void);
void random_bytes(void *out, size_t n);

typedef struct {
    uint8_t b[32];
} secret_key;
DEFINE_WIPED(secret_key)

/* HMAC-SHA-256(key, label || 0 || context). */
void derive_key(secret_key *out, span key, const char *label, span context);

enum { SEAL_NONCE = 24, SEAL_TAG = 16, SEAL_OVERHEAD = SEAL_NONCE + SEAL_TAG };

/* Appends a random nonce and the XChaCha20-Poly1305 ciphertext. */
void seal(const secret_key *key, span associated, span plain, buf *out);
__attribute__((warn_unused_result)) bool unseal(const secret_key *key, span associated, span sealed,
                                                buf *out);

typedef struct {
    uint8_t b[32];
} sign_public;
typedef struct {
    uint8_t b[64];
} signature;
typedef struct {
    uint8_t secret[64]; /* the Ed25519 seed, then the public key */
    sign_public public;
} sign_pair;
DEFINE_WIPED(sign_pair)

void sign_pair_derive(sign_pair *out, const secret_key *seed, const char *label);
/* Ed25519 over label || 0 || SHA-256(message). */
signature sign(const sign_pair *key, const char *label, span message);
__attribute__((warn_unused_result)) bool verify(const sign_public *key, const char *label, span message,
                                                const signature *sig);
bool sign_public_equal(const sign_public *a, const sign_public *b);

typedef struct {
    uint8_t b[32];
} box_public;
typedef struct {
    uint8_t secret[32];
    box_public public;
} box_pair;
DEFINE_WIPED(box_pair)

void box_pair_derive(box_pair *out, const secret_key *seed, const char *label);
/* The sender makes an ephemeral key, of which only the public half survives the call, and the
 * recipient gets the same shared key from that half. Both fail on a point of small order. */
STATUS box_send(const box_public *to, box_public *ephemeral, secret_key *shared);
STATUS box_receive(const box_pair *me, const box_public *ephemeral, secret_key *shared);
/* One message: the ephemeral key, then the sealed bytes. It says nothing about who sent it. */
STATUS box_seal(const box_public *to, const char *label, span plain, buf *out);
STATUS box_open(const box_pair *me, const char *label, span sealed, buf *out);

/* Argon2id with 64 MiB and 3 passes. passphrase_open fails with ERR_PASSPHRASE or ERR_DAMAGED. In what
 * release 1.0 sealed, most damage looks like a wrong passphrase. */
STATUS passphrase_seal(span passphrase, const char *label, span plain, buf *out);
STATUS passphrase_open(span passphrase, const char *label, span sealed, buf *out);
