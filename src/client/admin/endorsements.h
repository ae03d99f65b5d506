/* Keeping signatures valid when their signer loses rights.
 *
 * A member who is revoked could go on signing records and snapshots, and date them back. So the roster that
 * demotes them lists the hashes of all that they have signed so far, and from then on only those are valid.
 */
#pragma once

#include "client/admin/roster_change.h"

/* Adds to the draft's endorsements all that was signed by those whom it demotes. What is left out counts as
 * forged until an admin accepts it on trust (acceptance.h), so this fails if a vault or a snapshot cannot be
 * read, unless the change is despite damage. */
STATUS endorse_signatures(roster_change *change, const team_roster *before);
