/* Strays: files that the stores hold and no entry names. A crash has left them over, or their writer has yet
 * to enter them. So each is entered for deletion first, which tells any such writer to put it again under
 * another name. */
#pragma once

#include "server/prune.h"

/* In a dry run, both only count. */
STATUS remove_stray_blobs(pruning *prune, blob_set set);
/* Spare copies that were never entered, the roots of forgotten snapshots, and unfinished puts of small files
 * and entries. */
STATUS remove_stray_files(pruning *prune);
/* Removes at once every file under the prefix whose name has an earlier epoch. This is only for epochs of
 * which the journal takes no blob any more. */
STATUS remove_blobs_of_older_epochs(store *data, const char *prefix, uint32_t epoch);
