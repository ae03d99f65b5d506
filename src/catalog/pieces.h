/* The table `pieces`: where each package and each object lies. */
#pragma once

#include "catalog/blobs.h"

typedef struct {
    int64_t id;   /* 0 if there is no such piece */
    int64_t blob; /* 0 if it is lost */
    uint32_t offset, size;
    int64_t checksum; /* of the bytes of an object or a wrapped copy, which the id does not cover */
    bool suspect;     /* set only by suspects_find */
    bool retired;     /* by the vault of a CLAIMED_PACKAGE scope. `blob` is then 0, whoever else holds it */
    /* If the scope's vault has wrapped the package, these are the copy's epoch and serial. The place and the
     * checksum are then the copy's too. */
    uint32_t wrap_epoch;
    int64_t wrapped_copy;
} piece;

/* The piece whose bytes are read for a package that was looked up. */
static inline piece piece_as_stored(piece found) {
    if (found.wrapped_copy)
        found.id = found.wrapped_copy;
    return found;
}

static inline int64_t checksum_of(const digest *hash_of_bytes) {
    return (int64_t)digest_prefix(hash_of_bytes);
}

typedef struct {
    piece where;
    digest hash; /* the id by which clients know it */
    bool is_fallback;
} piece_row;
typedef VEC(piece_row) piece_rows;

/* The copy that a fallback keeps has the holder of its original, but this much further from 0. */
#define FALLBACK_HOLDERS ((int64_t)1 << 61)
static inline int64_t fallback_holder(int64_t holder) {
    return holder < 0 ? holder - FALLBACK_HOLDERS : holder + FALLBACK_HOLDERS;
}

/* Whether an upload of a piece that was looked up has to be stored. */
static inline bool piece_is_wanted(const piece *found) {
    return !found->blob || found->suspect;
}

/* Which pieces a search may find. */
typedef struct {
    enum { ANY_PACKAGE, CLAIMED_PACKAGE, VAULT_OBJECT } kind;
    int64_t vault;  /* with ANY_PACKAGE, the one whose wrapped copies count, or 0 */
    int64_t member; /* only what this member uploaded, or ANY_MEMBER */
} piece_scope;
enum { ANY_MEMBER = -1 };

/* What the column `prefix` holds for a piece with that hash. */
int64_t pieces_index_key(const digest *hash);

/* blobs.h explains `holder`. These two leave the live bytes of the new place to the caller. */
void pieces_insert(db *conn, const piece *p, const digest *hash, int64_t holder);
void pieces_move(db *conn, const piece *from, const piece *to);
void pieces_delete(db *conn, const piece *p);
/* A fresh upload will replace it. This raises the damage count of the vaults that use it. `vault` is 0 for a
 * package. */
void pieces_mark_lost(db *conn, const piece *p, int64_t vault);

/* Fills one element of `out` for each hash. */
STATUS pieces_find(db *conn, piece_scope scope, const digest *hashes, size_t count, piece *out);
/* The same by serial. It ignores the scope's member. */
STATUS pieces_find_by_serial(db *conn, piece_scope scope, const int64_t *ids, size_t count, piece *out);
/* That very row, whoever holds it. */
STATUS pieces_get(db *conn, int64_t id, piece *out);
/* In their order. It leaves out those that are gone. */
STATUS pieces_get_hashes(catalog *c, const serials *ids, digests *out);
/* Where the piece lies now. `out->blob` is 0 if it is lost or gone. */
STATUS pieces_locate(catalog *c, int64_t id, piece *out, blob_name *name);

/* These two give the pieces in the order of their offsets. The second also reads the blob's row, and gives no
 * pieces if there is none. */
STATUS pieces_list_in_blob(catalog *c, int64_t blob, piece_rows *out);
STATUS pieces_list_with_blob(catalog *c, int64_t blob, blob_row *row, piece_rows *out);
/* In no set order. */
STATUS pieces_list_ids_in_blob(db *conn, int64_t blob, serials *out);

/* Sets one element of `older` for each piece: whether it lies in a pack from before the epoch. */
STATUS pieces_are_older(db *conn, const piece *pieces, size_t count, uint32_t epoch, bool *older);
STATUS pieces_count(catalog *c, uint64_t *count);
/* Among the shared packages, only those count that some vault has neither retired nor wrapped. */
STATUS pieces_any_lost(catalog *c, int64_t holder, bool *any);

typedef struct {
    bool is_object;
    uint32_t size;
    span refs; /* of an object */
} piece_outline;
DEFINE_ROW_LIST(piece_outlines, piece_outline)
/* Leaves out those that are gone. */
STATUS pieces_get_outlines(catalog *c, const int64_t *ids, size_t count, piece_outlines *out);
