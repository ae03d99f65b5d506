#include "crypto/aes_ctr.h"

#include <gcrypt.h>

struct aes_ctr {
    gcry_cipher_hd_t handle;
};

status aes_ctr_start(void) {
    if (!gcry_check_version(NULL))
        return failure(ERR_FAILED, "cannot start libgcrypt");
    gcry_control(GCRYCTL_INITIALIZATION_FINISHED, 0);
    if (gcry_cipher_test_algo(GCRY_CIPHER_AES256) != 0)
        return failure(ERR_FAILED, "libgcrypt does not offer AES-256");
    return OK;
}

aes_ctr *aes_ctr_new(void) {
    aes_ctr *cipher = xcalloc(1, sizeof *cipher);
    require_memory(gcry_cipher_open(&cipher->handle, GCRY_CIPHER_AES256, GCRY_CIPHER_MODE_CTR, 0) == 0);
    return cipher;
}

void aes_ctr_free(aes_ctr *cipher) {
    gcry_cipher_close(cipher->handle);
    free(cipher);
}

void aes_ctr_set_key(aes_ctr *cipher, const uint8_t key[AES_KEY_BYTES]) {
    require_memory(gcry_cipher_setkey(cipher->handle, key, AES_KEY_BYTES) == 0);
    require_memory(gcry_cipher_setctr(cipher->handle, NULL, 0) == 0);
}

void aes_ctr_copy(aes_ctr *cipher, uint8_t *to, const uint8_t *from, size_t size) {
    /* libgcrypt is told to work in place by an empty input. */
    span input = from == to ? (span){0} : (span){.p = from, .n = size};
    if (size > 0)
        require_memory(gcry_cipher_encrypt(cipher->handle, to, size, input.p, input.n) == 0);
}
