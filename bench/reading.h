/* What the benchmark programs share. Any failure ends the program. */
#pragma once

#include "base/clock.h"
#include "chunk/chunker.h"

void insist(status result);
void start_benchmark(int argc, int expected, const char *usage);
/* From the words of `reed init`: fastcdc, rabin or fixed, and a size. */
chunker chunker_from(const char *kind, const char *size);
size_t size_from(const char *text);
void fingerprint_all(const spans *chunks, digests *out);

#define TIMED(seconds, ...)                                                                                  \
    do {                                                                                                     \
        double started_ = clock_seconds();                                                                   \
        __VA_ARGS__;                                                                                         \
        (seconds) += clock_seconds() - started_;                                                             \
    } while (0)

/* Reads a file or a tree in name order, and hands on its chunks in batches the size of a backup's. */
typedef struct {
    chunker cutter;
    void (*take)(void *context, const spans *chunks);
    void *context;
    const char *copy;           /* if set, the files are also written there */
    VEC(uint64_t) file_offsets; /* of the chunks that are being handed on */
    uint64_t file_offset;       /* of the next chunk */
    uint64_t bytes;
    double reading, cutting, copying; /* seconds */
} reading;
void read_chunks(reading *r, char *path);
