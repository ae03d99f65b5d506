/* Suspending members, and lifting that. Each call takes a roster_change with its session and custody, though
 * the roster stays as it is. */
#pragma once

#include "access/suspension.h"
#include "client/admin/roster_change.h"

/* Both may be repeated. `changed` says whether the member was not in that state already. */
STATUS member_suspend(roster_change *change, const char *name, bool *changed);
STATUS member_resume(roster_change *change, const char *name, bool *changed);

/* The first step of a change that takes rights from the slot. Afterwards it can sign nothing more, so what is
 * gathered for endorsement is complete. `attributes` is NULL unless the purpose is to take those.
 *
 * It does nothing to the acting admin, or on a server of release 1.0. The server's own hold covers those. */
STATUS suspend_for_change(roster_change *change, uint32_t slot, suspension_purpose purpose,
                          const strings *attributes);
/* The last step of such a change, whatever its outcome. It warns if the slot stays suspended, and keeps the
 * message of a failure. */
void settle_suspension(roster_change *change, status outcome);

/* Adds the current statements that need it to the draft's endorsements. */
STATUS endorse_suspensions(roster_change *change, const team_roster *before);
