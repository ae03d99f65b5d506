/* The blobs that lie under one prefix, and whose pieces may be mixed: the shared containers, a vault's packs,
 * or its wrapped containers. */
#pragma once

#include "catalog/blobs.h"
#include "server/view.h"

typedef struct {
    const vault_view *vault; /* NULL for the shared containers */
    bool is_wrapped;
} blob_set;

static inline bool blob_set_has_packs(blob_set set) {
    return set.vault && !set.is_wrapped;
}

static inline int64_t blob_set_holder(blob_set set) {
    if (!set.vault)
        return 0;
    return set.is_wrapped ? wrapped_holder(set.vault->id) : set.vault->id;
}

static inline blob_name blob_set_prefix(blob_set set) {
    if (!set.vault)
        return layout_prefix(BLOB_CONTAINER, NULL);
    return layout_prefix(set.is_wrapped ? BLOB_WRAPPED : BLOB_PACK, &set.vault->hash);
}
