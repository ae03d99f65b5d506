/* Reading a vault's substitutions, and the chunks that they stand for. Any writer may add one, so nothing
 * that it says counts until the chunk has matched its fingerprint. */
#pragma once

#include "client/read/chunk_reader.h"
#include "protocol/writing.h"

/* How many substitutions may lie between an extent and its chunk. */
enum { MOST_SUBSTITUTION_STEPS = 8 };

typedef struct {
    /* `list` is NULL for one that cannot be opened. */
    status (*visit)(void *context, const digest *replaced, const extents *list);
    void *context;
} substitution_visitor;
/* Visits those of the given packages, or with none all of the vault's. `states` may be NULL, and otherwise
 * gets the state of each package. Any thread may call this once the vault is unlocked. */
STATUS substitutions_each(vault *v, id_list packages, const substitution_visitor *visitor,
                          have_reply *states);

/* The caller sets `packages.v`, and leaves the rest zero. */
typedef struct {
    chunk_reader packages;
    buf found; /* the chunks that the items point to */
} substitute_reader;
void substitute_reader_free(substitute_reader *r);

/* Looks for each chunk of the group that has a fault. One that is found loses its fault, and its data holds
 * until the next call. `bad` gets the packages that failed although the vault takes them for whole. */
STATUS substitutes_read(substitute_reader *r, vault *v, item_group group, digests *bad);
