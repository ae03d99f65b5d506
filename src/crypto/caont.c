#include "crypto/caont.h"

#include "crypto/sha256.h"

#include <gcrypt.h>
#include <pthread.h>
#include <sodium.h>

enum { PIECE = 32 };

/* libgcrypt's AES uses the wide instructions where there are any, which OpenSSL 3.0's does not. */
typedef struct gcry_cipher_handle aes;
DEFINE_OWNED(aes, gcry_cipher_close)

static void start_library(void) {
    require_memory(gcry_check_version(NULL) != NULL);
    gcry_control(GCRYCTL_INITIALIZATION_FINISHED, 0);
}

static aes *new_cipher(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start_library);
    aes *cipher = NULL;
    require_memory(gcry_cipher_open(&cipher, GCRY_CIPHER_AES256, GCRY_CIPHER_MODE_CTR, 0) == 0);
    return cipher;
}

/* XORs G(key) over the job's data and then, if it is given, over one more piece. */
static void mask(aes *cipher, const uint8_t key[PIECE], const caont_job *job, uint8_t *tail) {
    require_memory(gcry_cipher_setkey(cipher, key, PIECE) == 0 && gcry_cipher_setctr(cipher, NULL, 0) == 0 &&
                   (!job->size || gcry_cipher_encrypt(cipher, job->data, job->size, NULL, 0) == 0) &&
                   (!tail || gcry_cipher_encrypt(cipher, tail, PIECE, NULL, 0) == 0));
}

static void xor_piece(uint8_t *out, const uint8_t *a, const uint8_t *b) {
    for (size_t i = 0; i < PIECE; i++)
        out[i] = a[i] ^ b[i];
}

/* out = with ^ every piece of (package || the stub's first half). */
static void fold(const caont_job *job, const uint8_t *with, uint8_t *out) {
    /* In halves, which every processor has registers for, and two pieces at a time. */
    typedef uint64_t half __attribute__((vector_size(PIECE / 2), aligned(1), may_alias));
    half a = ((const half *)with)[0], b = ((const half *)with)[1], c = {0}, d = {0};
    size_t whole = job->size - job->size % (4 * sizeof(half));
    for (size_t at = 0; at < whole; at += 4 * sizeof(half)) {
        const half *next = (const half *)(job->data + at);
        a ^= next[0];
        b ^= next[1];
        c ^= next[2];
        d ^= next[3];
    }
    ((half *)out)[0] = a ^ c;
    ((half *)out)[1] = b ^ d;
    for (size_t at = whole; at < job->size; at++)
        out[at % PIECE] ^= job->data[at];
    for (size_t i = 0; i < PIECE; i++)
        out[(job->size + i) % PIECE] ^= job->stub.b[i];
}

typedef struct {
    digest *at;
    size_t n;
} hashes;

static void hashes_free(hashes *h) {
    wipe(h->at, h->n * sizeof *h->at);
    free(h->at);
}

/* Hashes each job's data followed by its key (enhanced) or by the first half of its stub (basic). */
static hashes hash_all(caont_scheme scheme, const caont_job *jobs, size_t count) {
    hashes out = {xcalloc(count, sizeof(digest)), count};
    AUTO_FREE sha256_job *work = xcalloc(count, sizeof *work);
    for (size_t i = 0; i < count; i++) {
        const uint8_t *suffix = scheme == SCHEME_ENHANCED ? jobs[i].key.b : jobs[i].stub.b;
        work[i] = (sha256_job){{jobs[i].data, jobs[i].size}, suffix, &out.at[i]};
    }
    sha256_many(work, count);
    return out;
}

void caont_seal(caont_scheme scheme, caont_job *jobs, size_t count) {
    OWNED(aes) cipher = new_cipher();
    for (caont_job *job = jobs; job < jobs + count; job++) {
        memset(job->stub.b, 0, PIECE);
        mask(cipher, job->key.b, job, scheme == SCHEME_BASIC ? job->stub.b : NULL);
    }
    SCOPED(hashes) h = hash_all(scheme, jobs, count);
    for (size_t i = 0; i < count; i++) {
        caont_job *job = &jobs[i];
        if (scheme == SCHEME_BASIC) {
            xor_piece(job->stub.b + PIECE, job->key.b, h.at[i].b);
            continue;
        }
        memcpy(job->stub.b, job->key.b, PIECE);
        mask(cipher, h.at[i].b, job, job->stub.b);
        fold(job, h.at[i].b, job->stub.b + PIECE);
    }
}

static void open_basic(aes *cipher, caont_job *jobs, size_t count) {
    SCOPED(hashes) h = hash_all(SCHEME_BASIC, jobs, count);
    for (size_t i = 0; i < count; i++) {
        uint8_t canary[PIECE];
        memcpy(canary, jobs[i].stub.b, PIECE);
        xor_piece(jobs[i].key.b, jobs[i].stub.b + PIECE, h.at[i].b);
        mask(cipher, jobs[i].key.b, &jobs[i], canary);
        jobs[i].intact = sodium_is_zero(canary, PIECE);
    }
}

static void open_enhanced(aes *cipher, caont_job *jobs, size_t count) {
    SCOPED(hashes) claimed = {xcalloc(count, sizeof(digest)), count};
    for (size_t i = 0; i < count; i++) {
        fold(&jobs[i], jobs[i].stub.b + PIECE, claimed.at[i].b);
        memcpy(jobs[i].key.b, jobs[i].stub.b, PIECE);
        mask(cipher, claimed.at[i].b, &jobs[i], jobs[i].key.b);
    }
    SCOPED(hashes) actual = hash_all(SCHEME_ENHANCED, jobs, count);
    for (size_t i = 0; i < count; i++) {
        jobs[i].intact = sodium_memcmp(claimed.at[i].b, actual.at[i].b, PIECE) == 0;
        mask(cipher, jobs[i].key.b, &jobs[i], NULL);
    }
}

void caont_open(caont_scheme scheme, caont_job *jobs, size_t count) {
    OWNED(aes) cipher = new_cipher();
    (scheme == SCHEME_BASIC ? open_basic : open_enhanced)(cipher, jobs, count);
}

void caont_jobs_free(caont_jobs *jobs) {
    wipe(jobs->at, jobs->cap * sizeof *jobs->at);
    free(jobs->at);
    *jobs = (caont_jobs){0};
}
