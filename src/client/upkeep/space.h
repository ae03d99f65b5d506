/* The former home of client/upkeep/prune.h. */
#pragma once

#include "client/requests.h"
#include "client/upkeep/prune.h"

typedef prune_reply prune_report;
typedef struct {
    uint64_t containers, data, metadata, unused;
} store_totals;
static inline STATUS session_get_totals(session *s, store_totals *out) {
    totals_reply totals;
    TRY(ask_totals(s->storage, &totals));
    *out = (store_totals){totals.containers, totals.container_bytes, totals.pack_bytes, totals.unused_bytes};
    return OK;
}
