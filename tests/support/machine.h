/* One of several machines that use a world's directory as they would a URL: each has its own catalog, in its
 * own cache, and hears of the others only through the journal. */
#pragma once

#include "support/world.h"

/* It starts zeroed, and must not move while it is open. */
typedef struct {
    char *cache;
    repository repo;
    session s;
} machine;
/* Its catalog stays, as after a crash. It may then be opened again. */
void machine_free(machine *m);

/* Its cache is the directory NAME.cache. `user` is NULL for the founder. */
STATUS machine_open(const world *w, const char *name, const char *user, machine *out);

/* These take the machine's name. Only the first may be called while it is open. */
void machine_delete_catalog(const char *name);
void machine_save_catalog(const char *name);
/* To the last that was saved, or to none. */
void machine_roll_back_catalog(const char *name);

/* The size of what its catalog has yet to enter. */
int64_t machine_outbox_bytes(const machine *m);

/* Enters the machine's outbox. Its catalog must then have the same image as one that replays the journal, and
 * as one that loads a checkpoint which it made. Deletes all other checkpoints. */
void assert_catalogs_agree(const world *w, machine *writer);
