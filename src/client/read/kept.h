/* What the server says of one vault's snapshots that are deleted and kept, or held. Nobody signs that. */
#pragma once

#include "client/vault.h"

typedef struct {
    VEC(kept_snapshot) notes; /* without their roots */
    buf roots;                /* of the deleted ones, as a blob_list */
    size_t root_count;
} kept_listing;
void kept_listing_free(kept_listing *kept);

/* `request` says only what is wanted. It is empty for a guest, and from a server of release 1.0. */
STATUS kept_listing_fetch(const vault *v, list_kept_request request, kept_listing *out);
/* NULL if there is none for that snapshot. */
kept_snapshot *kept_listing_find(const kept_listing *kept, const digest *id);

/* Of each vault that the member looks after, and that is deleted or has a deleted or held snapshot. They are
 * sorted by name. */
STATUS kept_totals_fetch(session *s, bool with_sizes, kept_totals_list *out);
