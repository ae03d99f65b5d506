/* What the rest of the server asks about suspensions. */
#pragma once

#include "access/suspension.h"
#include "server/request.h"

/* `out` has no bytes if the slot has no statement that verifies. */
STATUS find_current_suspension(db *conn, const team_roster *roster, uint32_t slot, suspension *out);

/* Fails if the caller is suspended. One who is only losing attributes is told to try again, so that their
 * running backups outlast the change. */
STATUS require_not_suspended(const server_request *request, db *conn);
/* ERR_STALE if the next roster has another root key, and would thereby undo a suspension or a lift. */
STATUS require_endorsed_suspensions(const server_request *request, db *conn, const team_roster *next);
