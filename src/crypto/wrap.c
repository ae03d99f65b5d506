#include "crypto/wrap.h"

void wrap_toggle(aes_ctr *cipher, const secret_key *key, const digest *id, uint8_t *package, size_t size) {
    SCOPED(secret_key) stream_key;
    derive_key(&stream_key, SPAN_OF(*key), "reed package mask", SPAN_OF(*id));
    aes_ctr_set_key(cipher, stream_key.b);
    aes_ctr_apply(cipher, package, size);
}
