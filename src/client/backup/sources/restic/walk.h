/* The walk through the trees of one of restic's snapshots. */
#pragma once

#include "client/backup/sources/restic.h"

/* Gives the pipeline the whole tree. If that cannot be done for a fault of this snapshot, it sets the
 * source's `is_unusable`. */
STATUS walk_restic_snapshot(restic_source *from, pipeline *to, backup_report *report);
