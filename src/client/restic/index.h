/* Where each blob of a restic repository lies. Threads may share an index.
 *
 * A place that it gives may be that of another blob, and the reader finds that out as it finds out damage: by
 * the hash. */
#pragma once

#include "client/restic/blob_table.h"
#include "client/restic/repository.h"

enum { RESTIC_MAX_BLOBS = 1 << 28 };

typedef struct restic_index restic_index;

/* Reads all index files. List the snapshots first, so that it has the blobs of all of them. A damaged file
 * gets a warning. */
STATUS restic_index_load(const restic_repository *repo, size_t threads, restic_index **out);
void restic_index_free(restic_index *index);
DEFINE_OWNED(restic_index, restic_index_free)

/* Gives a place to try first, or returns false. */
bool restic_index_find(restic_index *index, const digest *blob, blob_place *out);
/* Appends all places. */
void restic_index_find_all(restic_index *index, const digest *blob, blob_places *out);

typedef struct {
    digest id;
    uint32_t blob_bytes; /* up to the end of its last blob */
} pack_info;
pack_info restic_index_pack(restic_index *index, uint32_t pack);

/* For when no known place has the blob. It looks for index files that a prune has written since, and into the
 * headers of packs, and repeats none of that without cause. `missing` are those of the blob's places whose
 * packs were not there. */
STATUS restic_index_search(restic_index *index, const digest *blob, const blob_places *missing);
