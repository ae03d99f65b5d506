/* Wrapping: masking a package with a key stream that only a vault's readers can make. A stub does not open a
 * wrapped package. The mask need not authenticate, since the transform under it does. */
#pragma once

#include "crypto/aes_ctr.h"
#include "crypto/seal.h"

/* Puts the mask on, or takes it off. `key` is an epoch's. Each id has a key stream of its own, so only the
 * bytes that have that id may ever be wrapped under it. */
void wrap_toggle(aes_ctr *cipher, const secret_key *key, const digest *id, uint8_t *package, size_t size);
/* The same into another buffer. */
void wrap_copy(aes_ctr *cipher, const secret_key *key, const digest *id, span package, uint8_t *to);
