/* Takes the place of Argon2id in tests that are not about passphrases, and would spend half their time in it.
 */
#include <sodium.h>

int crypto_pwhash(unsigned char *const out, unsigned long long size, const char *const passphrase,
                  unsigned long long length, const unsigned char *const salt, unsigned long long passes,
                  size_t memory, int algorithm) {
    (void)passes, (void)memory, (void)algorithm;
    return crypto_generichash(out, (size_t)size, (const uint8_t *)passphrase, length, salt,
                              crypto_pwhash_SALTBYTES);
}
