/* Listing and forgetting snapshots. */
#pragma once

#include "server/request.h"

/* Forgets all the snapshots of a deleted vault. */
STATUS forget_all_snapshots(server_request *request, const vault_view *vault);
