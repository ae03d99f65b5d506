/* Compacting: replacing the bundles of which snapshots use only a part. A prune has no key, and so cannot see
 * those dead bytes. */
#pragma once

#include "client/upkeep/replacement.h"

typedef struct {
    uint64_t vaults;
    replacement_report packages;
    size_t damaged_vaults; /* that could not be compacted, or not wholly. Each cost a warning */
} compaction_report;

/* Of all the vaults in which the member may replace packages. The next prune frees the space. */
STATUS compact_vaults(session *s, compaction_report *out);
