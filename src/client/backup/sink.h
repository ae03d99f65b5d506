/* What the pipeline delivers, in the order in which it was fed: each entry begins, has extents or
 * entries inside it, and ends. */
#pragma once

#include "client/backup/stamps.h"

typedef enum {
    END_WHOLE,
    END_CHANGED,   /* it is kept, but must be read again next time */
    END_ABANDONED, /* a file that is left out after all, so that its directory is partial */
    END_PARTIAL,   /* a directory from which something was left out */
} ending;

/* Sizes, extents and objects of the entry are not set. */
typedef struct {
    span path;
    entry e;
    stamp stamp;
    uint64_t contents_id; /* not 0 for a file with several names: the same for all that are read as one */
    bool repeats;         /* such a file has come before, so this name has no extents of its own */
} beginning;

typedef struct sink sink;
struct sink {
    status (*begin)(sink *s, const beginning *b);
    status (*extent)(sink *s, const extent *x);
    status (*end)(sink *s, ending how);
};
