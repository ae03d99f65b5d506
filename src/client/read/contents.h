/* Whether two files have the same bytes. Equal bytes can be cut into different extents: zeros may be a hole
 * in one file and written in the other, and every hole moves the cuts near it. Data is fetched only where
 * fingerprints cannot tell. */
#pragma once

#include "client/read/walk.h"

/* What one side of a comparison has read. */
typedef struct {
    diskmap seen;    /* the ids of recipes, and the fingerprints of chunks that were fetched */
    uint64_t reread; /* about how many bytes of those were read a second time */
} reading_log;

/* Zero it to start. It serves for all the files of two trees. */
typedef struct {
    reading_log logs[2];
    diskmap zeros; /* from a size to the fingerprint of that many zeros */
} content_comparer;
void content_comparer_free(content_comparer *c);

/* Must be called for the object reader of each side, 0 and 1, before it is used. */
void contents_watch(content_comparer *c, size_t side, object_reader *src);
/* The two files must have the same size. Files that cannot be compared count as different, with a warning. */
STATUS contents_compare(content_comparer *c, const walk_step files[static 2], const char *path, bool *same);
