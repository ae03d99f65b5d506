/* Key regression (KR-RSA): the owner winds a state forward with a private key, and anyone who has a
 * state unwinds it to the earlier ones with the public modulus. */
#pragma once

#include "crypto/rsa.h"
#include "crypto/seal.h"

enum { KEY_STATE_BYTES = 384 };

typedef struct {
    uint8_t b[KEY_STATE_BYTES];
} key_state;
DEFINE_WIPED(key_state)

/* A member's derivation key, as DER. */
STATUS regression_generate(buf *der);
/* The first state of a chain. It is below every modulus, so a chain can start before its key exists. */
void regression_start(key_state *state);
STATUS regression_wind(const rsa_key *derivation, key_state *state);
STATUS regression_unwind(span modulus, key_state *state);

/* The epoch's X25519 pair, which objects are sealed to. */
void regression_epoch_key(const key_state *state, box_pair *out);
/* The epoch's key for wrapping packages. */
void regression_wrap_key(const key_state *state, secret_key *out);

/* The first record of a new chain carries the last state of the old one, under the new state. */
void regression_seal_previous(const key_state *state, const key_state *previous, buf *out);
STATUS regression_open_previous(span sealed, key_state *state);
/* A bridge carries several earlier states in the same way. The second function appends them. */
void regression_seal_bridge(const key_state *state, span anchors, buf *out);
STATUS regression_open_bridge(const key_state *state, span sealed, buf *anchors);
