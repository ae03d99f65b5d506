/* The keyrings that a change of the roster makes necessary. */
#pragma once

#include "client/admin/roster_change.h"

/* Issues a keyring to each member whose keys change under the draft, and notes its hash there. Appends each
 * to `sealed_keyrings` as a blob. */
STATUS keyrings_issue(roster_change *change, const team_roster *before, buf *sealed_keyrings);
STATUS keyrings_send(roster_change *change, span sealed_keyrings);
