/* A copy's way from a mirror, or a copy by hand, to a live repository. In between, `config` marks it as being
 * promoted, and only another promotion opens it. */
#pragma once

#include "server/repository.h"

/* What the admin has named. Each may be NULL. */
typedef struct {
    const char *data_store, *key_store, *catalog;
} copy_places;

/* Opens the copy's stores. It fails if `config` names a store and the admin does not, since that may be the
 * original's, and for a mirror whose first run never ended. `head` is a mirror's, or else all zero. */
STATUS copy_locate(const char *address, const copy_places *named, repository *out, mirror_head *head);
/* Fails if a live repository with the copy's id is found at that address. */
STATUS copy_require_source_gone(const repository *copy, const char *source);

/* Does nothing if it is marked already. */
STATUS copy_mark_as_promoting(repository *repo, uint32_t roster_number);
STATUS copy_make_live(repository *repo);
