/* A table from restic's blobs to their places, which takes 24 bytes for each. It keeps only the start of an
 * id, so a place that it gives may be that of another blob. Zero it to start. It is not thread-safe. */
#pragma once

#include "client/restic/sealed.h"

typedef struct {
    uint32_t pack; /* its number in the index */
    uint32_t offset, sealed_size;
    uint32_t expanded_size; /* 0 if it is not compressed */
} blob_place;
typedef VEC(blob_place) blob_places;

static inline size_t blob_plain_size(const blob_place *place) {
    return place->expanded_size ? place->expanded_size : place->sealed_size - RESTIC_SEAL_OVERHEAD;
}

/* The rows whose ids have one first byte. They lie in pages, since arrays that all grow at the same pace
 * leave as much memory unused as they take. */
typedef struct {
    VEC(struct blob_row *) pages;
    size_t count;
    size_t sorted; /* those after it cannot be found yet */
} blob_shard;

typedef struct {
    blob_shard shards[UINT8_MAX + 1];
    size_t count;
} blob_table;
void blob_table_free(blob_table *table);

/* It is found only after the next sort, which also drops what was added twice. */
void blob_table_add(blob_table *table, const digest *blob, const blob_place *place);
void blob_table_sort(blob_table *table);
/* Gives the blob's place of that number, counted from 0, or NULL. */
const blob_place *blob_table_find(const blob_table *table, const digest *blob, size_t number);
