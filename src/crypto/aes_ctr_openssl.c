#include "crypto/aes_ctr.h"

#include <openssl/evp.h>

enum { COUNTER_BYTES = 16 };
/* OpenSSL takes a length as an int. */
#define MAX_BYTES_PER_CALL (1024 * MIB)

struct aes_ctr {
    EVP_CIPHER_CTX *context;
};

status aes_ctr_start(void) {
    EVP_CIPHER *algorithm = EVP_CIPHER_fetch(NULL, "AES-256-CTR", NULL);
    if (!algorithm)
        return failure(ERR_FAILED, "OpenSSL does not offer AES-256-CTR");
    EVP_CIPHER_free(algorithm);
    return OK;
}

aes_ctr *aes_ctr_new(void) {
    aes_ctr *cipher = xcalloc(1, sizeof *cipher);
    cipher->context = EVP_CIPHER_CTX_new();
    require_memory(cipher->context &&
                   EVP_EncryptInit_ex2(cipher->context, EVP_aes_256_ctr(), NULL, NULL, NULL));
    return cipher;
}

void aes_ctr_free(aes_ctr *cipher) {
    EVP_CIPHER_CTX_free(cipher->context);
    free(cipher);
}

void aes_ctr_set_key(aes_ctr *cipher, const uint8_t key[AES_KEY_BYTES]) {
    const uint8_t counter[COUNTER_BYTES] = {0};
    require_memory(EVP_EncryptInit_ex2(cipher->context, NULL, key, counter, NULL));
}

void aes_ctr_copy(aes_ctr *cipher, uint8_t *to, const uint8_t *from, size_t size) {
    for (size_t at = 0; at < size; at += MAX_BYTES_PER_CALL) {
        int length = (int)LESSER(size - at, MAX_BYTES_PER_CALL);
        require_memory(EVP_EncryptUpdate(cipher->context, to + at, &length, from + at, length));
    }
}
