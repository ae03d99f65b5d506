/* The source that reads a snapshot of another vault, or one folder of it. All that it keeps is cut and stored
 * anew, so the copy has no stub that opens a byte from outside the folder. */
#pragma once

#include "client/backup/writer/source.h"
#include "client/read/history.h"

/* The item's summary is open. `folder` is an absolute path in it, and may be "/". It borrows both. */
snapshot_source *copied_tree_source_new(const history_item *original, const char *folder);
