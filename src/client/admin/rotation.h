/* Replacing the authority's keys, and changing its passphrase. */
#pragma once

#include "client/admin/affected_vaults.h"

/* Seals the unlocked authority with a new passphrase, which must not be empty. */
STATUS authority_change_passphrase(authority_custody *custody, reed_new_passphrase passphrase);

/* Starts the next generation of the authority, saves it, and rekeys every vault. It may be repeated if it was
 * cut short. */
STATUS authority_rotate(roster_change *change, bool lazy, vault_outcomes *out);
/* The same, under a new passphrase. If that is not set or is empty, the old one stays, with a warning. */
STATUS authority_rotate_with_passphrase(roster_change *change, reed_new_passphrase passphrase, bool lazy,
                                        vault_outcomes *out);
