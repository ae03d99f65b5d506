/* Where a stream or an archive comes from: a descriptor, or a callback of the program that uses libreed. */
#pragma once

#include "base/status.h"

typedef struct {
    const char *name;         /* for messages */
    reed_read_callback *read; /* NULL if it is the descriptor */
    void *context;
    int fd; /* borrowed */
} byte_input;

/* One read. `got` is 0 at the end. */
STATUS byte_input_read(const byte_input *input, void *to, size_t size, size_t *got);
