/* A file in the target, compared with the extents of a snapshot's. It serves to verify a restore, and to take
 * from an older copy the chunks that have not changed. Bytes count only if they match the fingerprint. */
#pragma once

#include "chunk/chunker.h"
#include "client/read/walk.h"

typedef struct {
    int fd;   /* borrowed */
    buf data; /* the bytes of the last chunk that was found */
    bool indexed;
    diskmap offsets; /* of its chunks, by fingerprint */
} local_copy;
void local_copy_free(local_copy *copy);

/* Whether the file has the extent's bytes at that offset. */
bool local_copy_holds(local_copy *copy, const extent *x, uint64_t offset);
/* Whether it starts with all the bytes of the step's file. */
STATUS local_copy_matches(local_copy *copy, const walk_step *step, bool *same);
/* Looks for a chunk at that offset, and then, unless `cutter` is NULL, anywhere in the file. Call it with
 * rising offsets. */
STATUS local_copy_find(local_copy *copy, const chunker *cutter, const extent *x, uint64_t offset,
                       bool *found);
