/* The repository that the faults are tried on, the commands, and what must hold afterwards.
 *
 * ann owns the vault lab, which bob reads by dept:lab; bob has a vault too; boss is an admin. A site is a
 * directory with repo/ and the members' cache/ and state/. */
#pragma once

#include "support/world.h"

typedef enum { DO_BACKUP, DO_REKEY, DO_REVOKE, DO_ROTATE, DO_FORGET, DO_PRUNE, COMMAND_COUNT } tested_command;

typedef struct {
    world *w;
    digest older, newer;        /* snapshots of lab, from before and after a lazy rekey */
    digest bobs;                /* the snapshot in bob's own vault */
    digest forgotten;           /* a snapshot of lab that is gone, and has not been pruned */
    VEC(digest) old_ciphertext; /* 32 bytes of each object and key state of lab */
} fault_setup;
/* The world's own directory is the site to copy from. */
void fault_setup_create(fault_setup *s);
void fault_setup_free(fault_setup *s);

/* Points the environment at the site, and returns its repository; the caller frees it. */
char *site_enter(const char *site);
/* `done` is set once the user has been told so, which is before the repository is closed. */
STATUS site_run_command(const fault_setup *s, const char *repo, tested_command command, bool *done);
/* Every committed snapshot restores, check is clean, and bob has gained nothing. With `done`, the operation
 * has also had its effect. */
STATUS site_verify(const fault_setup *s, const char *repo, tested_command command, bool done);
