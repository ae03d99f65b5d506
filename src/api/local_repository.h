/* What is done to a repository's stores directly, since the protocol has no operation for it. */
#pragma once

#include "client/admin/custody.h"
#include "server/repository.h"

/* It borrows the repository. */
authority_in_store authority_in_store_of(const repository *repo);

/* Makes a repository, and its authority in `custody`, which has the passphrase and perhaps a file. */
STATUS repository_init(const char *directory, const locations *where, const settings *chosen,
                       authority_custody *custody);
