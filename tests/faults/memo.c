/* The trials would spend most of their time on the same public-key operations. Those are pure functions, so
 * their successes are remembered by a hash of all their inputs. The linker sends the product's calls here. */
#include "base/idmap.h"
#include "base/threads.h"
#include "crypto/abe_group.h"
#include "crypto/rsa.h"
#include "crypto/sha256.h"

#include <sodium.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static idmap results;

#define KEY_OF(...) key_of(__func__, (const span[]){__VA_ARGS__}, COUNT(((const span[]){__VA_ARGS__})))

static digest key_of(const char *function, const span *inputs, size_t count) {
    SCOPED(buf) all = {0};
    buf_text(&all, function);
    for (size_t i = 0; i < count; i++)
        buf_blob(&all, inputs[i]);
    return sha256(buf_span(&all));
}

static bool recall(const digest *key, void *result, size_t size) {
    LOCK(&lock);
    const void *found = idmap_get(&results, key);
    if (found)
        memcpy(result, found, size);
    return found != NULL;
}

static void remember(const digest *key, const void *result, size_t size) {
    LOCK(&lock);
    if (!idmap_get(&results, key))
        idmap_put(&results, key, memcpy(xcalloc(1, size), result, size));
}

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names. */
#define WRAPPED(function) __typeof__(function) __real_##function, __wrap_##function
WRAPPED(abe_decapsulate);
WRAPPED(abe_setup);
WRAPPED(g1_hash);
WRAPPED(g1_multiply);
WRAPPED(g2_write_power);
WRAPPED(gt_decode);
WRAPPED(gt_power);
WRAPPED(rsa_private);
WRAPPED(verify);
WRAPPED(crypto_scalarmult);
WRAPPED(crypto_scalarmult_ristretto255);

status __wrap_abe_decapsulate(span abe_key, const abe_tree *tree, span ciphertext, secret_key *secret) {
    SCOPED(buf) nodes = {0};
    vec_each (n, tree) {
        buf_text(&nodes, n->attribute ? n->attribute : "");
        buf_var(&nodes, n->threshold);
        buf_var(&nodes, n->children);
    }
    digest key = KEY_OF(abe_key, buf_span(&nodes), ciphertext);
    if (!recall(&key, secret, sizeof *secret))
        TRY(__real_abe_decapsulate(abe_key, tree, ciphertext, secret));
    remember(&key, secret, sizeof *secret);
    return OK;
}

void __wrap_abe_setup(const secret_key *master, abe_public *out) {
    digest key = KEY_OF(SPAN_OF(*master));
    if (!recall(&key, out, sizeof *out))
        __real_abe_setup(master, out);
    remember(&key, out, sizeof *out);
}

void __wrap_g1_hash(blst_p1 *out, const char *attribute) {
    digest key = attribute ? KEY_OF(span_text("attribute"), span_text(attribute)) : KEY_OF(span_text("none"));
    if (!recall(&key, out, sizeof *out))
        __real_g1_hash(out, attribute);
    remember(&key, out, sizeof *out);
}

void __wrap_g1_multiply(blst_p1 *out, const blst_p1 *point, const blst_fr *factor) {
    digest key = KEY_OF(SPAN_OF(*point), SPAN_OF(*factor));
    if (!recall(&key, out, sizeof *out))
        __real_g1_multiply(out, point, factor);
    remember(&key, out, sizeof *out);
}

void __wrap_g2_write_power(buf *out, const blst_fr *exponent) {
    digest key = KEY_OF(SPAN_OF(*exponent));
    uint8_t point[ABE_G2_BYTES];
    if (recall(&key, point, sizeof point)) {
        buf_value(out, point);
        return;
    }
    __real_g2_write_power(out, exponent);
    remember(&key, out->p + out->n - sizeof point, sizeof point);
}

status __wrap_gt_decode(const uint8_t bytes[ABE_GT_BYTES], blst_fp12 *out) {
    digest key = KEY_OF((span){bytes, ABE_GT_BYTES});
    if (!recall(&key, out, sizeof *out))
        TRY(__real_gt_decode(bytes, out));
    remember(&key, out, sizeof *out);
    return OK;
}

void __wrap_gt_power(blst_fp12 *out, const blst_fp12 *base, const blst_fr *exponent) {
    digest key = KEY_OF(SPAN_OF(*base), SPAN_OF(*exponent));
    if (!recall(&key, out, sizeof *out))
        __real_gt_power(out, base, exponent);
    remember(&key, out, sizeof *out);
}

status __wrap_rsa_private(const rsa_key *private_key, const uint8_t *in, uint8_t *out) {
    span modulus = rsa_modulus(private_key);
    digest key = KEY_OF(modulus, (span){in, modulus.n});
    if (!recall(&key, out, modulus.n))
        TRY(__real_rsa_private(private_key, in, out));
    remember(&key, out, modulus.n);
    return OK;
}

bool __wrap_verify(const sign_public *signer, const char *label, span message, const signature *sig) {
    digest key = KEY_OF(SPAN_OF(*signer), span_text(label), message, SPAN_OF(*sig));
    bool is_good;
    if (!recall(&key, &is_good, sizeof is_good))
        is_good = __real_verify(signer, label, message, sig);
    remember(&key, &is_good, sizeof is_good);
    return is_good;
}

int __wrap_crypto_scalarmult(uint8_t *out, const uint8_t *scalar, const uint8_t *point) {
    enum { SIZE = crypto_scalarmult_BYTES };
    digest key = KEY_OF((span){scalar, SIZE}, (span){point, SIZE});
    if (!recall(&key, out, SIZE) && __real_crypto_scalarmult(out, scalar, point) != 0)
        return -1;
    remember(&key, out, SIZE);
    return 0;
}

int __wrap_crypto_scalarmult_ristretto255(uint8_t *out, const uint8_t *scalar, const uint8_t *point) {
    enum { SIZE = crypto_scalarmult_ristretto255_BYTES };
    digest key = KEY_OF((span){scalar, SIZE}, (span){point, SIZE});
    if (!recall(&key, out, SIZE) && __real_crypto_scalarmult_ristretto255(out, scalar, point) != 0)
        return -1;
    remember(&key, out, SIZE);
    return 0;
}
/* NOLINTEND(bugprone-reserved-identifier) */
