/* Writing a container or a pack: gather its pieces, store it, and then enter it in the catalog.
 *
 * A prune that finds the blob between the last two steps takes it for a leftover and deletes it. But it
 * raises the catalog's fence first, which tells the writer to start again. */
#pragma once

#include "catalog/meta.h"
#include "format/container.h"
#include "server/request.h"

typedef struct {
    const vault_view *vault; /* NULL for a container */
    uint32_t epoch;          /* of a pack */
    /* The caller sets the two above, and zeroes the rest. */
    spans parts; /* borrowed */
    container_table table;
    uint64_t size;
    blob_name name; /* empty until it is stored */
    int64_t fence;  /* as it was before the blob was stored */
    int64_t id;     /* 0 if it is not stored */
    uint64_t live_bytes;
} new_blob;
void new_blob_free(new_blob *blob);

/* `hash` is that of the bytes. Returns the piece's place, without id and blob. */
piece new_blob_add(new_blob *blob, span bytes, const digest *hash);
/* A blob without pieces is not stored. */
STATUS new_blob_store(server_request *request, new_blob *blob);
/* ERR_FULL if all that the caller offered, new or not, would leave too little of the disk for deleting. */
STATUS new_blob_store_if_room(server_request *request, new_blob *blob, uint64_t offered_bytes);

/* Enters the pieces that are to be used. It may take serials from `now`. */
typedef status piece_enterer(server_request *request, db *conn, counters *now, void *context);
/* Runs `enter_pieces` in a write transaction, and commits it with the blob's own row. The blob is deleted
 * again if that is refused, or if none of its pieces came to be used. */
STATUS new_blob_enter(server_request *request, new_blob *blob, piece_enterer *enter_pieces, void *context);
/* For a piece_enterer: counts the piece as being in use in this blob, and sets its `blob`. */
void new_blob_use(new_blob *blob, piece *p);
