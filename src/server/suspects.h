/* Pieces that were found bad, and that no repair has set aside yet. A suspect stays where it is and can still
 * be read, so a false alarm loses nothing. But a backup is told that it is lost, and an upload replaces it.
 */
#pragma once

#include "server/blobs.h"

/* Sets `suspect` in those of the pieces that are so for the scope's vault, or with ANY_PACKAGE for any vault:
 * an upload must not be dropped in favour of bytes that somebody has found bad. */
STATUS suspects_find(db *d, piece_scope scope, piece *pieces, size_t count);
/* After the piece has been stored anew. */
void suspect_clear(const request *rq, db *d, bool is_object, const piece *p);
/* Nobody can verify what replaces an object. So a suspect one is read once more, and cleared if it is whole.
 */
STATUS suspects_reexamine_objects(request *rq, piece *pieces, size_t count);
/* Marks the pieces of the blob that are not intact, for every vault that has them. */
STATUS suspects_add_from_blob(const request *rq, const old_blob *blob);

/* Whether an upload of this piece has to be stored. */
static inline bool piece_is_wanted(const piece *p) {
    return !p->blob || p->suspect;
}
