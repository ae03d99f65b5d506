/* The all-or-nothing transforms that turn a payload into a package and a stub, in place and in batches.
 * A package is exactly as long as its payload. docs/format.md has the formulas. */
#pragma once

#include "base/bytes.h"

typedef enum { SCHEME_ENHANCED, SCHEME_BASIC } caont_scheme;

/* The message-locked key of a segment or a chunk. */
typedef struct {
    uint8_t b[32];
} mle_key;

typedef struct {
    uint8_t b[64];
} caont_stub;

typedef struct {
    uint8_t *data;
    size_t size;
    mle_key key;     /* given to caont_seal; found by caont_open */
    caont_stub stub; /* made by caont_seal; given to caont_open */
    bool intact;     /* set by caont_open: package and stub are the ones that were made together */
} caont_job;
typedef VEC(caont_job) caont_jobs;

void caont_seal(caont_scheme scheme, caont_job *jobs, size_t count);
void caont_open(caont_scheme scheme, caont_job *jobs, size_t count);
void caont_jobs_free(caont_jobs *jobs);
