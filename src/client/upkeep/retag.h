/* Changing snapshots' tags. They are signed, so this makes a new snapshot of the same tree, and forgets the
 * old. */
#pragma once

#include "client/read/selection.h"

typedef struct {
    bool remove_all; /* but those that are added */
    strings added, removed;
} tag_change;
void tag_change_free(tag_change *change);

/* Opens the summaries of the chosen snapshots. Fails unless the member may replace every one of them, and
 * none is held. */
STATUS retag_prepare(const history_choice *chosen);
/* After retag_prepare. It changes the tags in the item's summary. `id` is that of the snapshot with those
 * tags, which is the item's own if nothing changes. */
STATUS snapshot_retag(history_item *item, const tag_change *change, digest *id);
