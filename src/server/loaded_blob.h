/* Reading a container or a pack whole, and writing what is still in use into new ones. */
#pragma once

#include "format/container.h"
#include "server/request.h"
#include "store/dispersal/dispersal.h"

/* Damage may have made a blob longer than any that reed writes. */
#define DAMAGED_BLOB_MAX_BYTES (2 * CONTAINER_MAX_BYTES)

typedef struct {
    piece where;
    digest hash;        /* the id by which clients know it */
    digest stored_hash; /* of the bytes that were read */
    bool intact;
    bool is_fallback;
    uint64_t position; /* a rewrite puts the pieces in this order, and keeps that of equal ones */
} live_piece;

typedef enum {
    CONDITION_SOUND,
    CONDITION_GONE,       /* it left the catalog meanwhile */
    CONDITION_NEWER,      /* it has a format that this reed does not know, so nothing can be said about it */
    CONDITION_UNREADABLE, /* the medium failed, which may pass, so it is never rewritten or deleted for that
                           */
    CONDITION_MISSING,
    CONDITION_TRUNCATED,
    CONDITION_DAMAGED,
} blob_condition;

typedef struct {
    blob_row row;
    blob_condition condition;
    status_saved outcome; /* of reading it */
    buf bytes;
    VEC(live_piece) pieces; /* none if it is gone or newer */
    bool reads_every_site;  /* of a dispersal. The caller sets it */
    site_verdicts sites;    /* zero unless all were read */
} loaded_blob;
void loaded_blob_free(loaded_blob *blob);

/* Reads it, and checks its table and each piece. `blob` may be reused. With CONDITION_NEWER, the status
 * message says which blob and which version. */
STATUS load_blob(const repository *repo, int64_t id, loaded_blob *blob);
/* The same from any store. It does not ask the journal whether a missing blob was deleted. */
STATUS load_blob_from(store *data, catalog *c, int64_t id, loaded_blob *blob);
/* How many blobs a rewrite makes of so many pieces and bytes. */
size_t blobs_needed_for(uint64_t pieces, uint64_t bytes);
/* Writes the intact pieces of the blobs into new ones, marks the other pieces as lost, and deletes the blobs,
 * all with one entry. They are of one blob_set and one epoch.
 *
 * If a piece has left them meanwhile, it changes nothing and sets `was_overtaken`. The new blob would keep
 * bytes that someone else has just made sure are gone. */
STATUS rewrite_blobs(server_request *request, const vault_view *vault, const loaded_blob *blobs, size_t count,
                     bool *was_overtaken);
