/* Random access to one file of a snapshot. It holds one range of the file in memory, and reads ahead only
 * while it is read in order. */
#pragma once

#include "client/read/cursor.h"

typedef struct {
    object_reader src;
    node file;
    file_cursor cursor;
    bool cursor_is_valid; /* false before the first read, and after one that failed */
    uint64_t start;       /* the offset of `bytes` in the file */
    buf bytes;            /* the part of the file that is in memory */
    size_t ahead;         /* how much more than is asked for the next fetch takes */
} window;
void window_open(window *w, vault *v, const entry *file, const extent *small);
void window_free(window *w);

/* Short only at the end of the file. The bytes hold until the next call. */
STATUS window_read(window *w, uint64_t offset, size_t size, span *out);
