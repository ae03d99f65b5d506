/* Reading restic's blobs. Each is authenticated, and compared with its id. */
#pragma once

#include "client/restic/index.h"
#include "crypto/sha256.h"

/* restic's own have at most 8 MiB. */
#define RESTIC_MAX_DATA_BLOB (64 * MIB)

/* What all readers of one repository share. */
typedef struct {
    const restic_repository *repo;
    restic_index *index;
    _Atomic uint64_t bytes_read; /* from packs, as they are stored */
} restic_packs;
/* Fails as store_read does. */
STATUS restic_read_pack(restic_packs *packs, uint32_t pack, uint64_t offset, const store_stretch *stretches,
                        size_t count);

/* The state of one thread. */
typedef struct {
    restic_packs *packs;
    restic_opener *opener;
    buf sealed;
} blob_reader;
blob_reader blob_reader_new(restic_packs *packs);
void blob_reader_free(blob_reader *r);

bool blob_fits(const blob_place *place, size_t max);
/* These two append the blob, or else nothing. This one is for bytes that were read from that place. */
STATUS restic_verify_blob(blob_reader *r, const digest *id, const blob_place *place, span sealed, buf *out);
/* Tries every copy, and then searches for others. ERR_DAMAGED if none is sound. */
STATUS restic_read_blob(blob_reader *r, const digest *id, size_t max, buf *out);

typedef struct {
    digest id;
    blob_place place; /* to try first */
    bool has_place;
    /* The outcome: */
    size_t offset, size; /* in the batch's `plain` */
    char *damage;        /* NULL if it is sound */
} wanted_blob;

/* Blobs of files. Those that lie near each other are read by one request. */
typedef struct {
    VEC(wanted_blob) blobs;
    buf plain;
} blob_batch;
/* Keeps the memory. */
void blob_batch_clear(blob_batch *batch);
void blob_batch_free(blob_batch *batch);
/* Damage is noted in the blob, and is no failure. */
STATUS restic_read_batch(blob_reader *r, blob_batch *batch);
