/* Changing a snapshot's tags. They are signed, so this makes a new snapshot of the same tree. */
#pragma once

#include "client/read/history.h"

typedef struct {
    bool clear; /* first drop all that it has */
    strings added, removed;
} tag_change;
void tag_change_free(tag_change *change);

/* Whether the member may replace it. Signing another's tree would vouch for it. */
STATUS retag_check(const history_item *item);
/* The item is open. `id` is that of the snapshot with those tags, which is its own if nothing changes.
 * Otherwise it is forgotten, after the new one is committed. */
STATUS snapshot_retag(history_item *item, const tag_change *change, digest *id);
