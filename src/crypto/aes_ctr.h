/* AES-256 in counter mode. It comes from libgcrypt, which uses the wide instructions where there are any. A
 * build without libgcrypt takes OpenSSL's, which gives the same bytes more slowly. */
#pragma once

#include "base/bytes.h"

enum { AES_KEY_BYTES = 32 };

/* Once for the process. It tries the cipher, so that the calls below can fail only for lack of memory. */
STATUS aes_ctr_start(void);

typedef struct aes_ctr aes_ctr;
NONNULL aes_ctr *aes_ctr_new(void);
void aes_ctr_free(aes_ctr *cipher);
DEFINE_OWNED(aes_ctr, aes_ctr_free)

/* Starts a key stream, with the counter at zero. */
void aes_ctr_set_key(aes_ctr *cipher, const uint8_t key[AES_KEY_BYTES]);
/* XORs the next bytes of the key stream with `from`. `to` is the same buffer, or does not overlap it. */
void aes_ctr_copy(aes_ctr *cipher, uint8_t *to, const uint8_t *from, size_t size);

static inline void aes_ctr_apply(aes_ctr *cipher, uint8_t *data, size_t size) {
    aes_ctr_copy(cipher, data, data, size);
}
