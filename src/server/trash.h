/* Deleting what entries have put in the trash. */
#pragma once

#include "server/request.h"

/* The caller holds no connection. `request` may be NULL with the second. */
STATUS empty_trash(server_request *request);
STATUS empty_trash_of(const repository *repo, const server_request *request);

/* Enters for deletion those of the blobs that no piece lies in. */
STATUS drop_empty_blobs(journal_turn *turn, const serials *candidates);
