/* What a server does about guests beyond its table of rights: it refuses them once they have expired, and
 * hides from them which other vaults there are. */
#pragma once

#include "server/request.h"

/* By this machine's clock. */
STATUS require_not_expired(const member *m);
/* As view_vault. But a guest is refused alike whether a vault is missing, is damaged, or never named them. */
STATUS view_vault_as_member(server_request *request, db *conn, const digest *hash, vault_state *out);
/* That refusal. */
STATUS refuse_vault_to_guest(const member *guest);
