/* A vault that is deleted and kept: it has no final record yet, and so keeps its name and its key state. */
#pragma once

#include "server/request.h"

/* ERR_NOT_FOUND, which says as much as the caller may know. */
STATUS refuse_deleted_vault(const server_request *request);
/* Fails unless the request's vault may get its final record now. Otherwise it removes the vault's mark. */
STATUS end_keeping_of_vault(const server_request *request, journal_turn *turn);
/* ERR_EXISTS, for a new vault that wants this one's name. */
STATUS refuse_name_in_use(db *conn, vault_state holder);
