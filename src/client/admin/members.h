/* What an admin does to members. Each takes a roster_change with its session and custody, and may be repeated
 * if it was cut short. */
#pragma once

#include "client/admin/affected_vaults.h"

/* These two need no repository, so a caller can refuse wrong arguments before it asks for a passphrase. */
STATUS members_add_check(member_kind kind, const char *default_vault, const strings *attributes);
STATUS member_revoke_check(const strings *attributes, const char *new_owner);

/* Adds the change's enrollees. A host becomes a writer of its identity's vault, which is made if need be. */
STATUS members_add(roster_change *change, member_kind kind, const strings *attributes);
/* Adds the change's enrollees as guests. Here and below, `expires` is 0 for never. */
STATUS guests_add(roster_change *change, int64_t expires);
STATUS guest_set_expiry(roster_change *change, const char *name, int64_t expires);
STATUS member_grant(roster_change *change, const char *name, const strings *attributes);
/* With no attributes, the member leaves. */
STATUS member_revoke(roster_change *change, const char *name, const strings *attributes,
                     rekey_options options, vault_outcomes *out);
/* Gives the keys of the change's one enrollee to the member of that name. */
STATUS member_replace(roster_change *change, rekey_options options, vault_outcomes *out);

/* Whether the slot is the last that a revoked member had, and not one whose keys were replaced. */
bool slot_is_of_revoked_member(const team_roster *roster, const member *slot);
