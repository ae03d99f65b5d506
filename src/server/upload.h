/* What uploads of packages and of objects share. Nothing in a reply may depend on what others have uploaded,
 * or it would tell the caller what they hold. */
#pragma once

#include "journal/upload.h"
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

/* An object that was gone when the catalog was rebuilt has a row, but not even its references are known. So
 * no upload can replace it. */
static inline bool object_is_beyond_healing(const piece *found) {
    return found->id && !found->size;
}

/* Fills one element of `found` for each id, with its `suspect` too. */
STATUS find_with_suspects(db *conn, piece_scope scope, id_list ids, piece *found);
have_state have_state_of(const piece *found, piece_kind kind);

/* Drops repeated items, and fills in `found` without taking the write turn. */
STATUS upload_look_up(const server_request *request, upload *items);
/* In the turn: brings `found` up to date. */
STATUS upload_look_up_again(const server_request *request, const journal_turn *turn, upload *items);
/* Adds the upload, which also notes that the backup is running. */
STATUS upload_add_change(const server_request *request, journal_turn *turn, const upload *items,
                         const item_writer *written);
/* Adds the changes that put item `i` in place of the lost or suspect copy that was found. `charge` counts
 * towards the quota. */
STATUS upload_add_healing(const server_request *request, journal_turn *turn, const upload *items, size_t i,
                          int64_t charge);
/* ERR_FULL if the vault is over its quota now. It is for an upload that has added to the vault. */
STATUS upload_require_quota(const server_request *request, db *conn, const upload *items);

/* Parses an object that a client has sent, and checks its id and its epoch. */
STATUS check_uploaded_object(const server_request *request, const listed_object *item);
/* ERR_USAGE if the version is above the repository's format. A writer could otherwise plant what the members'
 * older clients cannot read. */
STATUS require_within_format(const server_request *request, uint8_t version, const char *what);
