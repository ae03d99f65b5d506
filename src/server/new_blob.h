/* Writing a container or a pack: gather its pieces, store it, and then enter it.
 *
 * A prune that finds the blob between the last two steps takes it for a leftover and deletes it. But it
 * enters that first, which raises the fence in every catalog and tells the writer to start again. */
#pragma once

#include "catalog/meta.h"
#include "format/container.h"
#include "server/request.h"

typedef struct {
    const vault_view *vault; /* NULL for a shared container */
    uint32_t epoch;          /* of a pack or a wrapped container */
    bool is_wrapped;
    /* The caller sets the three above, and zeroes the rest. */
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
/* The same for the wrapped copy of a package. */
piece new_blob_add_wrapped(new_blob *blob, span bytes, const digest *hash, const digest *package);
/* A blob without pieces is not stored. */
STATUS new_blob_store(server_request *request, new_blob *blob);
/* ERR_FULL if all that the caller offered, new or not, would leave too little of the disk for deleting. */
STATUS new_blob_store_if_room(server_request *request, new_blob *blob, uint64_t offered_bytes);

/* Runs `enter_pieces` in a turn, after giving the blob a serial. The blob is deleted again if the step
 * refuses, or if none of its pieces came to be used. */
STATUS new_blob_enter(server_request *request, new_blob *blob, turn_kind kind, request_step *enter_pieces,
                      void *context);
/* The same for several blobs, which it first stores. If one cannot be stored, the others are deleted again.
 */
STATUS new_blobs_store_and_enter(server_request *request, new_blob *blobs, size_t count, turn_kind kind,
                                 request_step *enter_pieces, void *context);

/* The rest is for that step. */

/* Counts the piece as being in use in this blob, and sets its `blob`. */
void new_blob_use(new_blob *blob, piece *p);
/* Adds the change that moves a piece to a place that is in use. */
STATUS add_move(journal_turn *turn, const piece *from, const piece *to);
/* Once all the pieces are counted, one of these two enters the blob itself, if any is in use. The first sets
 * the fields of an upload. */
void new_blob_describe(const new_blob *blob, change *upload);
STATUS new_blob_add_change(journal_turn *turn, const new_blob *blob);
