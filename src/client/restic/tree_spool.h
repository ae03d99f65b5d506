/* A copy, in a temporary file, of those parts of remote packs that hold trees. restic stores related trees
 * side by side, so one request brings many. Its bytes stay encrypted. Threads may share it. */
#pragma once

#include "client/restic/blobs.h"

typedef struct tree_spool tree_spool;

/* NULL if no temporary file can be made. */
tree_spool *tree_spool_new(restic_packs *packs);
void tree_spool_free(tree_spool *spool);

/* Appends the sealed blob. After ERR_DAMAGED or ERR_NOT_FOUND, which is also how a full spool answers, the
 * caller reads it from its pack. */
STATUS tree_spool_read(tree_spool *spool, const blob_place *place, buf *out);
