/* The containers and packs under damaged/, which a repair or a recovery has set aside. */
#pragma once

#include "server/blob_set.h"
#include "server/request.h"

/* For the end of a data rekey of the request's vault. It deletes that vault's containers that were wrapped
 * before the epoch. In the shared ones, it blanks every package that no other vault reads from its shared
 * copy. */
STATUS clear_set_aside_packages(const server_request *request, uint32_t epoch);
/* In those of the set, it blanks every piece that nothing uses. */
STATUS clear_set_aside_unused(const server_request *request, blob_set set);
