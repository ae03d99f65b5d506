/* What uploads of packages and of objects share. Nothing in a reply may depend on what others have uploaded,
 * or it would tell the caller what they hold. */
#pragma once

#include "server/new_blob.h"

/* The items of one request. After upload_look_up, the arrays have one element for each distinct item. */
typedef struct {
    run_token token;
    piece_scope scope; /* where an item may be stored already */
    digests ids;
    spans bytes;
    piece *found;             /* in the catalog */
    int64_t serial_at_search; /* the catalog's newest, just before they were first looked up */
    piece *placed;            /* in the new blob; the size is 0 for an item that is not in it */
    new_blob blob;
} upload;
void upload_free(upload *items);

/* Whether an upload of a piece that was looked up has to be stored. */
static inline bool piece_is_wanted(const piece *found) {
    return !found->blob || found->suspect;
}

/* An object that was gone when the catalog was rebuilt has a row, but not even its references are known. So
 * no upload can replace it. */
static inline bool object_is_beyond_healing(const piece *found) {
    return found->id && !found->size;
}

/* Drops repeated items, and fills in `found` without taking the write turn. */
STATUS upload_look_up(const server_request *request, upload *items);
/* Under the write turn: brings `found` up to date, notes that the backup is running, and gives the id of its
 * run. */
STATUS upload_begin_entering(const server_request *request, db *conn, upload *items, counters *now,
                             int64_t *run);
/* Counts the bytes towards the vault's quota. ERR_FULL if they take it over. */
STATUS upload_charge(const server_request *request, db *conn, uint64_t bytes);

/* Parses an object that a client has sent, and checks its id and its epoch. */
STATUS check_uploaded_object(const server_request *request, const listed_object *item);
