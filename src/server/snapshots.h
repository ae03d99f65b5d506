/* Listing and forgetting snapshots. */
#pragma once

#include "server/request.h"

/* It passes over those that the vault does not have. */
STATUS forget_snapshots(server_request *request, const vault_view *vault, id_list ids);
/* Forgets all the snapshots of a deleted vault. */
STATUS forget_all_snapshots(server_request *request, const vault_view *vault);
