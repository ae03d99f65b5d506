#include "crypto/seal.h"

#include "crypto/aes_ctr.h"
#include "crypto/sha256.h"

#include <pthread.h>
#include <sodium.h>

/* Written once, before anything reads it. */
static status_saved start_outcome;

static STATUS start_libraries(void) {
    if (sodium_init() < 0)
        return failure(ERR_FAILED, "cannot start libsodium");
    TRY(aes_ctr_start());
    TRY(sha256_start());
    return sha256_select(getenv("REED_SHA256"));
}

static void start_and_keep_outcome(void) {
    status_save(&start_outcome, start_libraries());
}

status crypto_start(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start_and_keep_outcome);
    return start_outcome.code == OK ? OK : status_restore(&start_outcome);
}

void random_bytes(void *out, size_t n) {
    randombytes_buf(out, n);
}

void derive_key(secret_key *out, span key, const char *label, span context) {
    crypto_auth_hmacsha256_state state;
    crypto_auth_hmacsha256_init(&state, key.p, key.n);
    crypto_auth_hmacsha256_update(&state, (const uint8_t *)label, strlen(label) + 1);
    if (context.n)
        crypto_auth_hmacsha256_update(&state, context.p, context.n);
    crypto_auth_hmacsha256_final(&state, out->b);
    wipe(&state, sizeof state);
}

static void seal_with_nonce(const secret_key *key, const void *nonce, span associated, span plain, buf *out) {
    buf_put(out, nonce, SEAL_NONCE);
    crypto_aead_xchacha20poly1305_ietf_encrypt(buf_extend(out, plain.n + SEAL_TAG), NULL, plain.p, plain.n,
                                               associated.p, associated.n, NULL, nonce, key->b);
}

void seal(const secret_key *key, span associated, span plain, buf *out) {
    uint8_t nonce[SEAL_NONCE];
    randombytes_buf(nonce, sizeof nonce);
    seal_with_nonce(key, nonce, associated, plain, out);
}

bool unseal(const secret_key *key, span associated, span sealed, buf *out) {
    if (sealed.n < SEAL_OVERHEAD)
        return false;
    size_t n = sealed.n - SEAL_OVERHEAD;
    if (crypto_aead_xchacha20poly1305_ietf_decrypt(buf_room(out, n), NULL, NULL, sealed.p + SEAL_NONCE,
                                                   n + SEAL_TAG, associated.p, associated.n, sealed.p,
                                                   key->b))
        return false;
    out->n += n;
    return true;
}

void sign_pair_derive(sign_pair *out, const secret_key *seed, const char *label) {
    SCOPED(secret_key) own;
    derive_key(&own, SPAN_OF(*seed), label, (span){0});
    crypto_sign_seed_keypair(out->public.b, out->secret, own.b);
}

static buf signed_form(const char *label, span message) {
    buf form = {0};
    digest hash = sha256(message);
    buf_put(&form, label, strlen(label) + 1);
    buf_value(&form, hash);
    return form;
}

signature sign(const sign_pair *key, const char *label, span message) {
    SCOPED(buf) form = signed_form(label, message);
    signature sig;
    crypto_sign_detached(sig.b, NULL, form.p, form.n, key->secret);
    return sig;
}

bool verify(const sign_public *key, const char *label, span message, const signature *sig) {
    SCOPED(buf) form = signed_form(label, message);
    return crypto_sign_verify_detached(sig->b, form.p, form.n, key->b) == 0;
}

bool sign_public_equal(const sign_public *a, const sign_public *b) {
    return memcmp(a, b, sizeof *a) == 0;
}

void box_pair_derive(box_pair *out, const secret_key *seed, const char *label) {
    SCOPED(secret_key) own;
    derive_key(&own, SPAN_OF(*seed), label, (span){0});
    memcpy(out->secret, own.b, sizeof out->secret);
    crypto_scalarmult_base(out->public.b, out->secret);
}

static STATUS agree(const uint8_t *secret, const box_public *other, const box_public both[2],
                    secret_key *shared) {
    SCOPED(secret_key) point;
    if (crypto_scalarmult(point.b, secret, other->b) != 0)
        return failure(ERR_DAMAGED, "an X25519 public key is invalid");
    derive_key(shared, SPAN_OF(point), "reed box", (span){both[0].b, 2 * sizeof *both});
    return OK;
}

status box_send(const box_public *to, box_public *ephemeral, secret_key *shared) {
    SCOPED(secret_key) secret;
    randombytes_buf(secret.b, sizeof secret.b);
    crypto_scalarmult_base(ephemeral->b, secret.b);
    return agree(secret.b, to, (const box_public[2]){*ephemeral, *to}, shared);
}

status box_receive(const box_pair *me, const box_public *ephemeral, secret_key *shared) {
    return agree(me->secret, ephemeral, (const box_public[2]){*ephemeral, me->public}, shared);
}

status box_seal(const box_public *to, const char *label, span plain, buf *out) {
    box_public ephemeral;
    SCOPED(secret_key) shared;
    TRY(box_send(to, &ephemeral, &shared));
    buf_value(out, ephemeral);
    seal(&shared, span_text(label), plain, out);
    return OK;
}

status box_open(const box_pair *me, const char *label, span sealed, buf *out) {
    reader r = reader_of(sealed);
    box_public ephemeral;
    SCOPED(secret_key) shared;
    rd_value(&r, ephemeral);
    TRY(box_receive(me, &ephemeral, &shared));
    if (!unseal(&shared, span_text(label), rd_take(&r, r.n), out))
        return failure(ERR_DAMAGED, "cannot open the sealed \"%s\": it is damaged or for another key", label);
    return OK;
}

enum { ARGON_PASSES = 3, ARGON_MIB = 64, ARGON_MAX_PASSES = 16, ARGON_MAX_MIB = 1024 };

static STATUS derive_from_passphrase(span passphrase, const uint8_t *salt, uint64_t passes, uint64_t mib,
                                     secret_key *key) {
    if (crypto_pwhash(key->b, sizeof key->b, passphrase.n ? (const char *)passphrase.p : "", passphrase.n,
                      salt, passes, (size_t)mib * MIB, crypto_pwhash_ALG_ARGON2ID13) != 0)
        return failure_errno("cannot derive a key from the passphrase");
    return OK;
}

/* The salt gives each lock a key of its own, so its nonce need not be random, and is used to tell damage from
 * a wrong passphrase. Release 1.0 wrote a random nonce. It accepts any, but no further bytes. */
typedef struct {
    uint8_t mark[8];      /* says that the nonce is of this kind */
    uint8_t key_check[8]; /* if it fits the key, the passphrase is right */
    uint8_t checksum[8];  /* of all before it in the lock, which is all that the key and its check rest on */
} lock_nonce;
_Static_assert(sizeof(lock_nonce) == SEAL_NONCE, "it takes the place of a nonce");
#define LOCK_MARK "reedlock"

/* `head` is the costs and the salt. */
static lock_nonce nonce_for_lock(const secret_key *key, const char *label, span head) {
    lock_nonce nonce;
    SCOPED(secret_key) check;
    derive_key(&check, SPAN_OF(*key), "reed lock check", span_text(label));
    memcpy(nonce.mark, LOCK_MARK, sizeof nonce.mark);
    memcpy(nonce.key_check, check.b, sizeof nonce.key_check);
    digest sum = SHA256_OF(head, SPAN_OF(nonce.mark), SPAN_OF(nonce.key_check));
    memcpy(nonce.checksum, sum.b, sizeof nonce.checksum);
    return nonce;
}

/* The mark is looked for everywhere, because a damaged cost can change its length and so move the nonce. */
static bool fails_checksum(span sealed, span head, const lock_nonce *nonce) {
    if (!memmem(sealed.p, sealed.n, LOCK_MARK, sizeof nonce->mark))
        return false;
    digest sum = SHA256_OF(head, SPAN_OF(nonce->mark), SPAN_OF(nonce->key_check));
    return memcmp(nonce->checksum, sum.b, sizeof nonce->checksum) != 0;
}

status passphrase_seal(span passphrase, const char *label, span plain, buf *out) {
    uint8_t salt[crypto_pwhash_SALTBYTES];
    SCOPED(secret_key) key;
    randombytes_buf(salt, sizeof salt);
    TRY(derive_from_passphrase(passphrase, salt, ARGON_PASSES, ARGON_MIB, &key));
    size_t start = out->n;
    buf_var(out, ARGON_PASSES);
    buf_var(out, ARGON_MIB);
    buf_value(out, salt);
    lock_nonce nonce = nonce_for_lock(&key, label, (span){out->p + start, out->n - start});
    seal_with_nonce(&key, &nonce, span_text(label), plain, out);
    return OK;
}

status passphrase_open(span passphrase, const char *label, span sealed, buf *out) {
    reader r = reader_of(sealed);
    uint8_t salt[crypto_pwhash_SALTBYTES];
    uint64_t passes = rd_var(&r, ARGON_MAX_PASSES);
    uint64_t mib = rd_var(&r, ARGON_MAX_MIB);
    rd_value(&r, salt);
    rd_require(&r, passes && mib && r.n >= SEAL_OVERHEAD);
    span rest = rd_take(&r, r.n);
    TRY(rd_finish(&r, label));
    span head = {sealed.p, sealed.n - rest.n};
    lock_nonce stored;
    memcpy(&stored, rest.p, sizeof stored);
    if (fails_checksum(sealed, head, &stored))
        return failure(ERR_DAMAGED, "its checksum is wrong");

    SCOPED(secret_key) key;
    TRY(derive_from_passphrase(passphrase, salt, passes, mib, &key));
    if (unseal(&key, span_text(label), rest, out))
        return OK;
    lock_nonce expected = nonce_for_lock(&key, label, head);
    if (sodium_memcmp(expected.key_check, stored.key_check, sizeof stored.key_check) == 0)
        return failure(ERR_DAMAGED, "the passphrase is right, but the sealed bytes have changed");
    return failure(ERR_PASSPHRASE, "wrong passphrase");
}
