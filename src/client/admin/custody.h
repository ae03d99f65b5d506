/* Where the sealed authority is kept, and how it is read and replaced there. That is a file, or else the key
 * store of a repository that is opened without a server. */
#pragma once

#include "access/authority.h"

/* The authority's place in a key store. It is no part of the protocol, because a server never hands it out.
 */
typedef struct {
    /* ERR_NOT_FOUND if the authority is kept elsewhere. */
    status (*get)(const void *repo, buf *sealed);
    /* Replaces it. Empty bytes delete it. */
    status (*put)(void *repo, span sealed);
    void *repo; /* NULL if the key store is out of reach */
} authority_in_store;

typedef struct {
    const char *file; /* if NULL, the authority is in the key store */
    authority_in_store key_store;
    buf sealed;          /* as it was last read or written */
    buf passphrase;      /* which opens `sealed` */
    buf next_passphrase; /* if it is not empty, the next save seals with it, and it becomes `passphrase` */
    authority authority;
} authority_custody;
void authority_custody_free(authority_custody *custody);

STATUS custody_fetch(authority_custody *custody);
/* Takes a copy of the passphrase. */
STATUS custody_unlock(authority_custody *custody, span passphrase);
/* Refuses to replace anything but what was fetched, which another admin may have changed meanwhile. */
STATUS custody_save(authority_custody *custody);
/* Copies it to a new file. With `remove`, it is then deleted from the key store. */
STATUS custody_export(const authority_custody *custody, const char *file, bool remove);
/* Whether the authority came from a file, and the key store holds one as well. */
bool custody_has_copy_in_store(const authority_custody *custody);
