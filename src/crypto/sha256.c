#include "crypto/sha256.h"

#include <openssl/evp.h>
#include <pthread.h>

static EVP_MD *algorithm;

static void fetch_algorithm(void) {
    algorithm = EVP_MD_fetch(NULL, "SHA256", NULL);
}

static const EVP_MD *get_algorithm(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, fetch_algorithm);
    return algorithm;
}

status sha256_start(void) {
    return get_algorithm() ? OK : failure(ERR_FAILED, "OpenSSL does not offer SHA-256");
}

digest sha256_parts(const span *parts, size_t count) {
    digest out;
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    require_memory(context && EVP_DigestInit_ex2(context, get_algorithm(), NULL));
    for (size_t i = 0; i < count; i++)
        require_memory(EVP_DigestUpdate(context, parts[i].p, parts[i].n));
    require_memory(EVP_DigestFinal_ex(context, out.b, NULL));
    EVP_MD_CTX_free(context);
    return out;
}

digest sha256(span message) {
    return sha256_parts(&message, 1);
}

/* They are set when the library starts, and change afterwards only in tests and benchmarks. */
static bool use_avx512, use_shani;

#ifdef REED_X86_KERNELS
#include "crypto/sha256_kernel.h"

#include <cpuid.h>
#include <endian.h>

const uint32_t sha256_round_constants[64] = {
    0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5,
    0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174,
    0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da,
    0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967,
    0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85,
    0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070,
    0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3,
    0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2};

static const uint32_t initial_state[8] = {0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a,
                                          0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19};

/* With fewer busy lanes than this, the SHA extensions are faster than the wide kernel. */
enum { WIDE_WORTHWHILE = 9 };

/* A lane hashes the whole blocks of its message in place, and then a padded copy of the rest. */
typedef struct {
    const sha256_job *job;
    size_t blocks;
    bool in_tail;
    uint8_t tail[2 * SHA256_BLOCK];
} lane;

typedef struct {
    sha256_lanes state;
    lane lanes[SHA256_LANES];
    const uint8_t *data[SHA256_LANES];
} scheduler;

static void start_tail(scheduler *s, size_t i) {
    lane *l = &s->lanes[i];
    span data = l->job->data;
    size_t n = data.n % SHA256_BLOCK;
    size_t extra = l->job->suffix ? sizeof(digest) : 0;
    memset(l->tail, 0, sizeof l->tail);
    if (n)
        memcpy(l->tail, data.p + data.n - n, n);
    if (extra)
        memcpy(l->tail + n, l->job->suffix, extra);
    l->tail[n + extra] = 0x80;
    uint64_t bits = htobe64((uint64_t)(data.n + extra) * 8);
    size_t padded = n + extra + 1 + sizeof bits;
    l->blocks = padded > SHA256_BLOCK ? 2 : 1;
    memcpy(l->tail + l->blocks * SHA256_BLOCK - sizeof bits, &bits, sizeof bits);
    l->in_tail = true;
    s->data[i] = l->tail;
}

static void start_job(scheduler *s, size_t i, const sha256_job *job) {
    lane *l = &s->lanes[i];
    l->job = job;
    l->blocks = job->data.n / SHA256_BLOCK;
    l->in_tail = false;
    s->data[i] = job->data.p;
    for (size_t w = 0; w < 8; w++)
        s->state.word[w][i] = initial_state[w];
    if (l->blocks == 0)
        start_tail(s, i);
}

static void advance(scheduler *s, size_t i, size_t blocks) {
    lane *l = &s->lanes[i];
    s->data[i] += blocks * SHA256_BLOCK;
    l->blocks -= blocks;
    if (l->blocks)
        return;
    if (!l->in_tail) {
        start_tail(s, i);
        return;
    }
    for (size_t w = 0; w < 8; w++) {
        uint32_t word = htobe32(s->state.word[w][i]);
        memcpy(l->job->out->b + 4 * w, &word, sizeof word);
    }
    l->job = NULL;
}

/* Runs until one of the busy lanes reaches the end of its blocks. */
static void step(scheduler *s, const size_t *busy, size_t count) {
    bool wide = use_avx512 && (count >= WIDE_WORTHWHILE || !use_shani);
    if (!wide)
        count = LESSER(count, 2);
    size_t blocks = SIZE_MAX;
    for (size_t i = 0; i < count; i++)
        blocks = LESSER(blocks, s->lanes[busy[i]].blocks);
    if (wide) {
        /* The kernel reads in every lane, so an idle one gets the bytes of a busy one. */
        for (size_t i = 0; i < SHA256_LANES; i++)
            if (!s->lanes[i].job)
                s->data[i] = s->data[busy[0]];
        sha256_avx512(&s->state, s->data, blocks);
    } else {
        sha256_shani(&s->state, (const size_t[2]){busy[0], busy[count - 1]}, s->data, blocks);
    }
    for (size_t i = 0; i < count; i++)
        advance(s, busy[i], blocks);
}

static int longest_first(const void *a, const void *b) {
    return ORDER(((const sha256_job *)b)->data.n, ((const sha256_job *)a)->data.n);
}

/* Starting with the longest messages leaves the fewest lanes idle at the end. */
static void hash_in_lanes(const sha256_job *unsorted, size_t count) {
    AUTO_FREE sha256_job *jobs = memcpy(xcalloc(count, sizeof *jobs), unsorted, count * sizeof *jobs);
    qsort(jobs, count, sizeof *jobs, longest_first);
    scheduler s = {0};
    size_t width = use_avx512 ? SHA256_LANES : 2;
    size_t next = 0;
    for (;;) {
        size_t busy[SHA256_LANES], n = 0;
        for (size_t i = 0; i < width; i++) {
            if (!s.lanes[i].job && next < count)
                start_job(&s, i, &jobs[next++]);
            if (s.lanes[i].job)
                busy[n++] = i;
        }
        if (n == 0)
            break;
        step(&s, busy, n);
    }
    wipe(&s, sizeof s);
}

static void detect(bool *avx512, bool *shani) {
    unsigned a, b = 0, c, d;
    __get_cpuid_count(7, 0, &a, &b, &c, &d);
    *avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw");
    *shani = b & bit_SHA && __builtin_cpu_supports("sse4.1");
}
#else
static void detect(bool *avx512, bool *shani) {
    *avx512 = *shani = false;
}
#endif

void sha256_many(const sha256_job *jobs, size_t count) {
#ifdef REED_X86_KERNELS
    if (count > 1 && (use_avx512 || use_shani)) {
        hash_in_lanes(jobs, count);
        return;
    }
#endif
    for (size_t i = 0; i < count; i++)
        *jobs[i].out = SHA256_OF(jobs[i].data, {jobs[i].suffix, jobs[i].suffix ? sizeof(digest) : 0});
}

static const char *kernel_name(bool avx512, bool shani) {
    if (avx512)
        return "avx512";
    return shani ? "shani" : "openssl";
}

status sha256_select(const char *name) {
    bool avx512, shani;
    detect(&avx512, &shani);
    if (name && *name) {
        avx512 &= strcmp(name, "avx512") == 0;
        /* The wide kernel leaves small batches to the SHA extensions. */
        shani &= avx512 || strcmp(name, "shani") == 0;
        if (strcmp(name, kernel_name(avx512, shani)) != 0)
            return failure(ERR_USAGE,
                           "the SHA-256 kernel \"%s\" is not available here; the names are avx512, shani "
                           "and openssl",
                           name);
    }
    use_avx512 = avx512;
    use_shani = shani;
    return OK;
}

const char *sha256_selected(void) {
    return kernel_name(use_avx512, use_shani);
}
