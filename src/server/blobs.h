/* Containers and packs on their way into, out of and away from the data store. */
#pragma once

#include "format/container.h"
#include "server/request.h"

/* A blob is stored first and entered in the catalog afterwards. A prune that finds it in between takes
 * it for a leftover, but raises the catalog's fence first, which tells the writer to start over. */
typedef struct {
    spans parts; /* borrowed */
    container_table table;
    uint64_t size;
    int64_t fence, id;
    const vault_view *vault; /* NULL for a container */
    uint32_t epoch;
    blob_name name; /* empty until it is stored */
    uint64_t live;
} new_blob;
void new_blob_free(new_blob *b);

/* Returns the piece's place, without id and blob. */
piece new_blob_add(new_blob *b, span bytes, const digest *hash);
STATUS new_blob_store(request *rq, new_blob *b);
/* ERR_FULL if all that the caller offered, new or not, would leave too little of the disk for deleting. */
STATUS new_blob_store_if_room(request *rq, new_blob *b, uint64_t offered);
/* Starts the transaction that enters it, and gives it an id. If the fence has moved, it is removed. */
STATUS new_blob_begin(request *rq, new_blob *b, db **d, counters *now);
/* Counts a piece as being in use there, and sets its `blob`. */
void new_blob_use(new_blob *b, piece *p);
/* If `result` is OK, commits; otherwise rolls back. Removes the blob if nothing in it came to be used. */
STATUS new_blob_finish(request *rq, new_blob *b, db **d, const counters *now, status result);

static inline int64_t checksum_of(const digest *hash) {
    return (int64_t)digest_prefix(hash);
}

/* Reads pieces with as few requests as pays, and follows those that a prune moves meanwhile. */
typedef struct {
    piece where;
    uint8_t *to;
    bool unreadable; /* lost, or its blob is missing or too short */
} piece_read;
typedef VEC(piece_read) piece_reads;
STATUS read_pieces(const repository *repo, piece_read *reads, size_t count);

/* A blob that is to go is first named in the trash, in the transaction that stops referring to it. */
void trash_blob(db *d, int64_t id);
STATUS empty_trash(request *rq);

/* A stored blob, read whole, with its pieces that are in use. */
typedef struct {
    piece where;
    digest hash, stored_hash;
    bool intact;
} live_piece;
typedef struct {
    int64_t id, vault;
    uint32_t epoch;
    uint64_t size;
    blob_name name;
    bool gone; /* it left the catalog meanwhile */
    bool missing, flawless;
    buf bytes;
    VEC(live_piece) pieces;
} old_blob;
void old_blob_free(old_blob *b);
/* Reads it and checks each piece and the table. `b` may be reused. */
STATUS old_blob_load(const repository *repo, int64_t id, old_blob *b);
/* Writes the intact pieces of blobs of one kind into a new one, and trashes them. The others become lost. */
STATUS rewrite_blobs(request *rq, const vault_view *vault, const old_blob *old, size_t count);
/* Marks a piece as lost, so that a fresh upload replaces it, and tells the vaults that use it. */
void lose_piece(db *d, const piece *p, int64_t vault);
