/* Cuts a file into chunks, and the stream of chunks into segments. Both depend on content alone. */
#pragma once

#include "chunk/gear_kernel.h"
#include "chunk/settings.h"
#include "crypto/seal.h"

typedef struct {
    chunker_kind kind;
    size_t min_size, average, max_size;
    uint64_t table[256];   /* from the secret; for Rabin, then what a byte that overflows reduces to */
    uint64_t leaving[256]; /* Rabin: the part of the fingerprint that is due to the window's oldest byte */
    uint8_t substitute[256];
    uint32_t gear[256]; /* FastCDC; 32 bits let the kernel take sixteen stripes at once */
    bool wide;          /* whether to use the x86 kernel, which goes with that of SHA-256 */
    gear_planes planes;
} chunker;
DEFINE_WIPED(chunker)

/* The secret keeps the server from predicting where a known file is cut. */
void chunker_init(chunker *c, const settings *s, const secret_key *secret);
/* The length of the first chunk. `data` has at least c->max_size bytes, or is all that is left. */
size_t chunker_cut(const chunker *c, span data);

/* A segment also ends after this many chunks and directory entries together, which bounds what a
 * backup holds in memory while it waits for the segment's key. */
enum { SEGMENT_MAX_STEPS = 16384 };

typedef struct {
    uint64_t average, size;
    size_t steps;
    digest smallest; /* of the segment so far, or of the one that just ended */
} segmenter;

/* Both return true if the segment ends here. */
bool segmenter_add(segmenter *s, const digest *fingerprint, size_t size);
bool segmenter_add_entry(segmenter *s);
