/* Starting the journal: in a new repository, or in one of release 1.0 at its first write. */
#pragma once

#include "server/request.h"

/* Every writer calls this first. It is quick once it has succeeded. `request` may be NULL. */
STATUS repository_prepare_to_write(repository *repo, const server_request *request);
/* The same for a request, which starts again if the journal has only now been started. */
STATUS request_prepare_to_write(server_request *request);

/* Enters the first line, from a catalog that has no position. It is safe to cut short and to repeat, and of
 * several machines that do it at once, one wins and the others follow. */
STATUS repository_start_journal(repository *repo);
