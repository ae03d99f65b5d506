/* Issuing keyrings again when the key store has no good copy. The members keep their keys and their identity
 * files, so no vault needs a rekey. */
#pragma once

#include "client/admin/roster_change.h"

/* `lost` has the hashes that the roster gives. One that it no longer has was replaced meanwhile. */
STATUS keyrings_replace_lost(roster_change *change, const digests *lost);
