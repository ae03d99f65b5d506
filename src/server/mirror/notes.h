/* What a repository knows of its mirrors: a copy of each one's head, in the key store.
 *
 * These notes lie outside the journal. An entry for each would leave every mirror one entry behind. */
#pragma once

#include "server/repository.h"

/* The spelling of a store's address under which its note is kept. The caller frees it. */
char *mirror_address_of(const char *address);

/* False also if that cannot be found out. */
bool mirror_note_exists(const repository *repo, const char *address);
/* It replaces the note for the head's address. */
STATUS mirror_note_put(const repository *repo, const mirror_head *head);
/* ERR_NOT_FOUND if there is no note for that address. */
STATUS mirror_note_drop(const repository *repo, const char *address);
