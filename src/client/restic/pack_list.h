/* The two lists that say where restic's blobs lie: an index file, and the header at the end of each pack. */
#pragma once

#include "base/bytes.h"

#define RESTIC_MAX_INDEX_FILE (512 * MIB)
#define RESTIC_MAX_PACK_HEADER (32 * MIB)

/* Whether a blob is a tree does not matter, since its id is the hash of its bytes either way. */
typedef struct {
    digest id;
    uint32_t offset, sealed_size;
    uint32_t expanded_size; /* 0 if it is not compressed */
} packed_blob;
typedef VEC(packed_blob) packed_blobs;

typedef status pack_visitor(void *context, const digest *pack, const packed_blobs *blobs);
/* A pack may be visited twice, and some may be visited before a failure. */
STATUS restic_index_file_decode(span text, pack_visitor *visit, void *context);
/* `blob_bytes` is how much of the pack lies before its header. */
STATUS restic_pack_header_decode(span header, uint64_t blob_bytes, packed_blobs *out);
