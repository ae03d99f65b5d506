/* Where the sealed authority is kept: in a file, or else in the key store of a local repository. */
#pragma once

#include "access/authority.h"
#include "server/repository.h"

typedef struct {
    const char *file;       /* may be NULL */
    const repository *repo; /* may be NULL if there is a file */
    buf sealed;             /* as it was last read or written */
    buf passphrase;
    authority authority;
} custody;
void custody_free(custody *c);

STATUS custody_fetch(custody *c);
/* Takes a copy of the passphrase. */
STATUS custody_unlock(custody *c, span passphrase);
/* Refuses to replace anything but what was fetched, which another admin may have changed meanwhile. */
STATUS custody_save(custody *c);
/* Copies it to a new file. With `remove`, it is then deleted from the key store. */
STATUS custody_export(custody *c, const char *file, bool remove);

/* Makes a repository, and its authority in `c`, which has the passphrase and perhaps a file. */
STATUS repository_init(const char *directory, const locations *where, const settings *chosen, custody *c);
