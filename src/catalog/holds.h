/* The table `holds`: a row for each member's hold on a snapshot. A catalog of release 1.0 reads as if it had
 * none. */
#pragma once

#include "catalog/catalog.h"
#include "format/keeping.h"

/* Replaces that member's hold, if they have one. */
void holds_put(db *conn, const digest *snapshot_id, const snapshot_hold *hold);
void holds_delete(db *conn, const digest *snapshot_id, uint32_t slot);
void holds_delete_all(db *conn, const digest *snapshot_id);
/* Replaces the contents of `out`, in the order of time. */
STATUS holds_list(db *conn, const digest *snapshot_id, snapshot_holds *out);
/* How many of the vault's snapshots are held. */
STATUS holds_count_snapshots(db *conn, int64_t vault, int64_t *count);
void holds_clear(db *conn);
/* Puts the holds of one catalog into another. */
STATUS holds_copy(db *from, db *to);
