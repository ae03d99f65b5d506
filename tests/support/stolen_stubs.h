/* The stubs that someone has kept, and the packages that they open in the raw files of a world's repository.
 * Once they are taken, nothing here asks a server or a catalog. */
#pragma once

#include "format/recipe.h"
#include "support/stolen_keys.h"

typedef struct {
    stolen_keys keys;
    VEC(extent) chunks;  /* one for each package */
    VEC(digest) samples; /* 32 bytes from each end of every package that was in the store then */
    caont_scheme scheme;
} stolen_stubs;
void stolen_stubs_free(stolen_stubs *stolen);

/* Takes the keys in NAME.id, and the stubs of all the vault's snapshots. */
stolen_stubs stolen_stubs_take(const world *w, const char *name, const char *vault_name);
/* Tries each stub on every piece in every blob: as it is, and unwrapped with every state that the
 * thief has or can derive. Returns how many of the packages open. */
size_t stolen_stubs_count_opened(stolen_stubs *stolen);
/* How many of the samples are anywhere in the repository, also in files that do not parse. */
size_t stolen_stubs_count_samples_left(const stolen_stubs *stolen);
