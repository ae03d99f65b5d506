/* Deleting the blobs that the catalog's trash names. */
#pragma once

#include "server/request.h"

/* The caller holds no connection. */
STATUS empty_trash(server_request *request);
