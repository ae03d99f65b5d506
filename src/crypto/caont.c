#include "crypto/caont.h"

#include "crypto/aes_ctr.h"
#include "crypto/sha256.h"

#include <sodium.h>

/* The transforms work on pieces of a key's length. A stub is two of them. */
enum { PIECE = 32 };

/* XORs the key stream G(key) over the job's data and then, if it is given, over one more piece. */
static void mask(aes_ctr *cipher, const uint8_t key[PIECE], const caont_job *job, uint8_t *tail) {
    aes_ctr_set_key(cipher, key);
    aes_ctr_apply(cipher, job->data, job->size);
    if (tail)
        aes_ctr_apply(cipher, tail, PIECE);
}

static void xor_piece(uint8_t *out, const uint8_t *a, const uint8_t *b) {
    for (size_t i = 0; i < PIECE; i++)
        out[i] = a[i] ^ b[i];
}

/* XORs together `with`, every piece of the package, and the first half of the stub that follows it. */
static void fold(const caont_job *job, const uint8_t *with, uint8_t *out) {
    /* Every processor has registers of half a piece. Four sums run side by side, over two pieces at a time.
     */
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

static hashes hashes_new(size_t count) {
    return (hashes){.at = xcalloc(count, sizeof(digest)), .n = count};
}

static void hashes_free(hashes *h) {
    wipe(h->at, h->n * sizeof *h->at);
    free(h->at);
}

/* Hashes each job's data followed by its key (enhanced) or by the first half of its stub (basic). */
static hashes hash_all(caont_scheme scheme, const caont_job *jobs, size_t count) {
    hashes out = hashes_new(count);
    AUTO_FREE sha256_job *work = xcalloc(count, sizeof *work);
    for (size_t i = 0; i < count; i++) {
        const uint8_t *suffix = scheme == SCHEME_ENHANCED ? jobs[i].key.b : jobs[i].stub.b;
        work[i] =
            (sha256_job){.data = {.p = jobs[i].data, .n = jobs[i].size}, .suffix = suffix, .out = &out.at[i]};
    }
    sha256_many(work, count);
    return out;
}

static void seal_basic(aes_ctr *cipher, caont_job *jobs, size_t count) {
    /* The first half of the stub is the canary: zeros, masked along with the data. */
    for (size_t i = 0; i < count; i++) {
        memset(jobs[i].stub.b, 0, PIECE);
        mask(cipher, jobs[i].key.b, &jobs[i], jobs[i].stub.b);
    }
    SCOPED(hashes) h = hash_all(SCHEME_BASIC, jobs, count);
    for (size_t i = 0; i < count; i++)
        xor_piece(jobs[i].stub.b + PIECE, jobs[i].key.b, h.at[i].b);
}

static void seal_enhanced(aes_ctr *cipher, caont_job *jobs, size_t count) {
    for (size_t i = 0; i < count; i++)
        mask(cipher, jobs[i].key.b, &jobs[i], NULL);
    SCOPED(hashes) h = hash_all(SCHEME_ENHANCED, jobs, count);
    for (size_t i = 0; i < count; i++) {
        caont_job *job = &jobs[i];
        memcpy(job->stub.b, job->key.b, PIECE);
        mask(cipher, h.at[i].b, job, job->stub.b);
        fold(job, h.at[i].b, job->stub.b + PIECE);
    }
}

void caont_seal(caont_scheme scheme, caont_job *jobs, size_t count) {
    OWNED(aes_ctr) cipher = aes_ctr_new();
    if (scheme == SCHEME_BASIC)
        seal_basic(cipher, jobs, count);
    else
        seal_enhanced(cipher, jobs, count);
}

static void open_basic(aes_ctr *cipher, caont_job *jobs, size_t count) {
    SCOPED(hashes) h = hash_all(SCHEME_BASIC, jobs, count);
    for (size_t i = 0; i < count; i++) {
        uint8_t canary[PIECE];
        memcpy(canary, jobs[i].stub.b, PIECE);
        xor_piece(jobs[i].key.b, jobs[i].stub.b + PIECE, h.at[i].b);
        mask(cipher, jobs[i].key.b, &jobs[i], canary);
        jobs[i].intact = sodium_is_zero(canary, PIECE);
    }
}

static void open_enhanced(aes_ctr *cipher, caont_job *jobs, size_t count) {
    SCOPED(hashes) claimed = hashes_new(count);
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
    OWNED(aes_ctr) cipher = aes_ctr_new();
    if (scheme == SCHEME_BASIC)
        open_basic(cipher, jobs, count);
    else
        open_enhanced(cipher, jobs, count);
}

void caont_jobs_free(caont_jobs *jobs) {
    wipe(jobs->at, jobs->cap * sizeof *jobs->at);
    free(jobs->at);
    *jobs = (caont_jobs){0};
}
