/* Random access to one file of a snapshot. It reads ahead only while it is read in order. */
#pragma once

#include "client/read/cursor.h"

typedef struct {
    source src;
    node file;
    file_cursor cursor;
    bool positioned;
    uint64_t start; /* of `bytes` */
    buf bytes;
    size_t ahead;
} window;
void window_open(window *w, vault *v, const entry *file, const extent *small);
void window_free(window *w);

/* Short only at the end of the file. The bytes hold until the next call. */
STATUS window_read(window *w, uint64_t offset, size_t size, span *out);
