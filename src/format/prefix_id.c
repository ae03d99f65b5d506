#include "format/prefix_id.h"

#include <sodium.h>

bool some_prefix_has_id(span bytes, const digest *id) {
    crypto_hash_sha256_state prefix;
    crypto_hash_sha256_init(&prefix);
    for (size_t i = 0; i < bytes.n; i++) {
        crypto_hash_sha256_update(&prefix, &bytes.p[i], 1);
        crypto_hash_sha256_state finished = prefix;
        digest hash;
        crypto_hash_sha256_final(&finished, hash.b);
        if (digest_equal(&hash, id))
            return true;
    }
    return false;
}
