/* Whether a chain of rosters accounts for one that somebody trusts: it has that roster, or supersedes it.
 *
 * The second lets a machine leave a line that was lost. So it takes all that the next roster of that line
 * would have taken: the root key of the trusted roster, or one that succeeds it, and one of its admins. */
#pragma once

#include "access/identity.h"

typedef struct {
    trust_anchor trusted;
    const team_roster
        *roster;   /* the trusted one, borrowed. Of an identity's anchor, only the root is known */
    bool has_root; /* the walk has passed a roster with the trusted root key */
    bool is_met;
} roster_claim;

roster_claim roster_claim_of(const team_roster *trusted);
/* Call it for each roster of a walk, which may start anywhere. */
void roster_claim_note(roster_claim *claim, const team_roster *r);
