/* How much space vaults and the repository take, and how that compares with the size of their files. */
#pragma once

#include "base/idmap.h"
#include "client/read/history.h"
#include "protocol/upkeep.h"

typedef struct {
    const vault *v;
    stats_reply usage; /* what the server counted */
    reed_sizes sizes;
} vault_stats;

typedef struct {
    history history;
    idmap items_by_id; /* those of `history`. The server may also count snapshots that are not there */
    VEC(vault_stats) vaults;

    bool has_repository; /* only for staff, and only if no vault was named */
    reed_sizes repository;
    uint64_t containers;
    uint64_t shared_bytes; /* how much less the repository holds than its vaults together */
} stats_report;
void stats_report_free(stats_report *report);

/* Of the named vault, or with NULL of all that the member may inspect. It is OK also if the history is
 * damaged. */
STATUS stats_gather(session *s, const char *vault_name, stats_report *out);
