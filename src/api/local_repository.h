/* What is done to a repository's stores directly, since the protocol has no operation for it. */
#pragma once

#include "client/admin/custody.h"
#include "server/repository.h"

/* It borrows the repository. */
authority_in_store authority_in_store_of(repository *repo);

typedef struct {
    locations where;
    bool has_single_writer;
    const char *cache_directory; /* NULL for the default */
    uint8_t format;
} repository_plan;

/* Makes a repository, and its authority in `custody`, which has the passphrase and perhaps a file. */
STATUS repository_init(const char *address, const repository_plan *plan, const settings *chosen,
                       authority_custody *custody);
