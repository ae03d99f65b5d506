/* Deleting a vault, and bringing it back.
 *
 * A server that keeps deleted things only marks the vault. It signs nothing, so once the vault has expired,
 * the final record is left to the next owner or admin who prunes, deletes it again or wants its name. */
#pragma once

#include "client/vault.h"

/* `kept_until` is 0 if the vault is now gone for good. */
STATUS vault_delete(vault *v, int64_t *kept_until);
/* It does nothing to a vault that is not deleted. */
STATUS vault_undelete(vault *v);
/* Signs the final record of the vault with that name, if it has expired, the member governs it, and its
 * deletion is proven. */
STATUS vault_end_if_expired(session *s, const char *name, bool *has_ended);
