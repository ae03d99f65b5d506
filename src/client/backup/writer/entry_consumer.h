/* What comes out of the pipeline, in the order in which it went in. Each entry begins, then has its extents
 * or the entries inside it, and then ends. */
#pragma once

#include "client/backup/cache/file_cache.h"

typedef struct {
    span path;
    entry e;              /* its sizes, extents and object are not set */
    file_state state;     /* for the file cache, which takes it only if it is trusted */
    uint64_t contents_id; /* not 0 for a file with several names: the same for all that are read as one */
    bool repeats;         /* such a file has come before, so this name has no extents of its own */
    digest key;           /* zero, or the key under which to note what it becomes; see recall.h */
    span note;            /* if set, what this directory became before. No entries follow in it */
    bool is_flawed;       /* the source reports a problem with it, so no directory around it is noted */
} entry_start;

typedef enum {
    END_WHOLE,
    END_CHANGED,   /* a file that is kept, but must be read again next time */
    END_ABANDONED, /* a file that is skipped after all. Its directory records the name */
    END_PARTIAL,   /* a directory from which something was left out whose name is not recorded */
    END_UNLISTED,  /* a directory of which some entries could not be listed */
} entry_outcome;

/* An implementation has this as its first field. */
typedef struct entry_consumer entry_consumer;
struct entry_consumer {
    status (*begin)(entry_consumer *self, const entry_start *start);
    status (*extent)(entry_consumer *self, const extent *x);
    status (*end)(entry_consumer *self, entry_outcome outcome);
};
