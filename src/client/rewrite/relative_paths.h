/* restic records absolute paths, but builds its tree from the paths as they were typed. After `restic backup
 * lab` in /srv, the snapshot's path is /srv/lab, and its files lie under /lab. A pattern that starts with
 * /srv/lab then matches nothing there. Where a file was is only a guess, so this names such files, and leaves
 * the choice to the user. */
#pragma once

#include "base/pattern.h"
#include "client/read/selection.h"

/* Warns of each entry that the patterns miss, but would match by its snapshot's recorded path. */
STATUS warn_of_missed_paths(const patterns *wanted, const history_choice *chosen, uint64_t *count);
