/* What an admin does to members, services and the authority. Each takes an amendment with its session and
 * custody, and may be repeated if it was cut short. */
#pragma once

#include "client/admin/amendment.h"

/* Enrols a->arrivals. A host becomes a writer of its identity's vault, which is made if need be. */
STATUS members_add(amendment *a, member_kind kind, const strings *attributes);
STATUS member_grant(amendment *a, const char *name, const strings *attributes);
/* With no attributes, the member leaves. */
STATUS member_revoke(amendment *a, const char *name, const strings *attributes, rekey_options how,
                     vault_outcomes *out);
/* Gives the member the keys of the one arrival. */
STATUS member_replace(amendment *a, bool lazy, vault_outcomes *out);

/* Enrols the one arrival. */
STATUS service_add(amendment *a, member_kind kind, const char *address);
STATUS service_remove(amendment *a, const char *name);
STATUS service_set_address(amendment *a, const char *name, const char *address);

/* Saves the authority under the custody's passphrase, which the caller may have changed. */
STATUS authority_rotate(amendment *a, bool lazy, vault_outcomes *out);
