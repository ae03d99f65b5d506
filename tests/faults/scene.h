/* The repository that the faults are tried on, the operations, and what must hold afterwards.
 *
 * ann owns the vault lab, which bob reads by dept:lab; bob has a vault too; boss is an admin. A site is a
 * directory with repo/ and the members' cache/ and state/. */
#pragma once

#include "support/world.h"

typedef enum { DO_BACKUP, DO_REKEY, DO_REVOKE, DO_ROTATE, DO_FORGET, DO_PRUNE, DEEDS } deed;

typedef struct {
    world *w;
    digest older, newer;        /* snapshots of lab, from before and after a lazy rekey */
    digest bobs;                /* the snapshot in bob's own vault */
    digest forgotten;           /* a snapshot of lab that is gone, and has not been pruned */
    VEC(digest) old_ciphertext; /* 32 bytes of each object and key state of lab */
} scene;
/* The world's own directory is the site to copy from. */
void scene_set(scene *s);
void scene_free(scene *s);

/* Points the environment at the site, and returns its repository; the caller frees it. */
char *scene_enter(const char *site);
/* `done` is set once the user has been told so, which is before the repository is closed. */
STATUS scene_do(const scene *s, const char *repo, deed what, bool *done);
/* Every committed snapshot restores, check is clean, and bob has gained nothing. With `done`, the operation
 * has also had its effect. */
STATUS scene_verify(const scene *s, const char *repo, deed what, bool done);
