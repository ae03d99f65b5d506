/* SHA-256 of one message, or of many at once on the processor's vector lanes. */
#pragma once

#include "base/bytes.h"

/* Fails if OpenSSL is set up without SHA-256. After it, hashing can fail only for lack of memory. */
STATUS sha256_start(void);
digest sha256(span message);
digest sha256_parts(const span *parts, size_t count);
#define SHA256_OF(...)                                                                                       \
    sha256_parts((const span[]){__VA_ARGS__}, sizeof((const span[]){__VA_ARGS__}) / sizeof(span))

/* The message is `data`, then 32 more bytes if `suffix` is set. */
typedef struct {
    span data;
    const uint8_t *suffix;
    digest *out;
} sha256_job;
typedef VEC(sha256_job) sha256_jobs;

void sha256_many(const sha256_job *jobs, size_t count);

/* Chooses the kernel before any thread starts: "avx512", "shani", "openssl", or NULL for the best.
 * Fails if the processor or the build lacks it. Until it is called, OpenSSL is used. */
STATUS sha256_select(const char *name);
const char *sha256_selected(void);
