/* The keys and the roster that a new repository starts with. */
#pragma once

#include "access/authority.h"

/* Makes a new authority, and the signed roster whose only member is the founder. `founder_keyring` is sealed.
 * Nothing is stored. */
STATUS first_roster_make(const settings *chosen, uint8_t format, authority *master, team_roster **out,
                         buf *founder_keyring);

/* The founder has no identity file. Their keys derive from one generation of the authority. */
void founder_identity(const authority *master, uint32_t generation, identity *out);
