#include "crypto/wrap.h"

void wrap_copy(aes_ctr *cipher, const secret_key *key, const digest *id, span package, uint8_t *to) {
    SCOPED(secret_key) stream_key;
    derive_key(&stream_key, SPAN_OF(*key), "reed package mask", SPAN_OF(*id));
    aes_ctr_set_key(cipher, stream_key.b);
    aes_ctr_copy(cipher, to, package.p, package.n);
}

void wrap_toggle(aes_ctr *cipher, const secret_key *key, const digest *id, uint8_t *package, size_t size) {
    wrap_copy(cipher, key, id, (span){.p = package, .n = size}, package);
}
