/* Compacting: replacing the bundles of which snapshots use only a part. A prune has no key, and so cannot see
 * those dead bytes. */
#pragma once

#include "client/upkeep/replacement.h"

typedef struct {
    replacement_report packages;
    size_t vaults_left; /* that could not be compacted, or not wholly. Each cost a warning */
    bool met_damage;    /* in one of those */
} compaction_report;

/* Of all the vaults in which the member may replace packages. The next prune frees the space. */
STATUS compact_vaults(session *s, compaction_report *out);
/* Only counts the bundles that it would replace, and the bytes that it would store, before compression. */
STATUS compact_vaults_dry_run(session *s, compaction_report *out);
