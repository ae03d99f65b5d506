/* Reading single packages and objects from the data store, with as few requests as pays. A piece that a prune
 * moves meanwhile is followed to its new place. */
#pragma once

#include "catalog/pieces.h"
#include "protocol/fields.h"
#include "server/block_cache.h"
#include "server/repository.h"

typedef struct {
    piece where;
    uint8_t *to;        /* has room for `where.size` bytes */
    const digest *hash; /* NULL, or that of a shared package, to hold a dispersal's bytes against */
    bool unreadable;    /* it is lost, or its blob is missing or too short, or the medium has failed */
    bool medium_failed; /* which may pass */
} piece_read;
typedef VEC(piece_read) piece_reads;

STATUS read_pieces(const repository *repo, piece_read *reads, size_t count);
/* Replaces the contents of `out` with the piece. An unreadable one comes out empty, unless the medium has
 * failed: that is ERR_DAMAGED. */
STATUS read_piece(const repository *repo, const piece *where, buf *out);

size_t piece_reads_total_size(const piece_reads *reads);
/* Reads them back to back into one buffer of that total size. */
STATUS read_pieces_into(const repository *repo, piece_reads *reads, uint8_t *buffer);

/* Empties the reads that are lost or would make a reply too large, and returns the size of the rest. */
size_t fit_pieces_to_reply(piece_reads *reads);
/* `writer` has room for that size. */
STATUS read_pieces_into_reply(const repository *repo, piece_reads *reads, piece_writer writer);

typedef struct {
    const repository *repo;
    block_cache *cache; /* may be NULL */
    digest vault;       /* for which the cache is used */
} piece_source;
/* The same, for a client that will ask for more. The functions above always go to the store. */
STATUS read_pieces_for_reader(const piece_source *source, piece_reads *reads, piece_writer writer);
