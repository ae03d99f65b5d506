/* Public keys as the caller sees them. */
#pragma once

#include "crypto/seal.h"

static inline reed_public_key public_sign_key(const sign_public *key) {
    reed_public_key out;
    memcpy(out.bytes, key->b, sizeof out.bytes);
    return out;
}

static inline reed_public_key public_box_key(const box_public *key) {
    reed_public_key out;
    memcpy(out.bytes, key->b, sizeof out.bytes);
    return out;
}
