/* Stand-ins in the vault "lab", made below the client that rewrites. */
#pragma once

#include "client/vault.h"

/* That of any snapshot that is live or deleted. */
snapshot root_of(session *by, const digest *id);
/* Unsigned. It has the contents of `donor`, which may be the original itself. */
snapshot stand_in_for(const snapshot *original, const snapshot *donor);
/* Signs and sends it as that member, whatever their rights. */
STATUS send_stand_in(session *by, snapshot *root, const digest *original, original_fate fate);
/* All three steps. It fails the test unless they work, and returns the stand-in. */
digest replace_snapshot(session *by, const digest *original, const digest *donor, original_fate fate);

typedef enum { SNAPSHOT_UNLISTED, SNAPSHOT_LIVE, SNAPSHOT_DELETED } snapshot_state;
snapshot_state state_of_snapshot(session *by, const digest *id);
/* What follows the stand-ins in an erase: it retires bundles, purges and rekeys. */
void finish_erase(session *by);
