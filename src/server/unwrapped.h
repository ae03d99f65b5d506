/* Looking for packages that a data rekey has passed over. */
#pragma once

#include "server/request.h"

/* ERR_EXISTS if the request's vault has a package that is still to be wrapped in that epoch, and that is not
 * just new data from a backup beside the data rekey. */
STATUS require_none_left_out(const server_request *request, uint32_t epoch);
