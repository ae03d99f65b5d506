/* The repository that the faults are tried on, the commands, and what must hold afterwards.
 *
 * ann owns the vault lab, which bob reads by dept:lab; bob has a vault too; boss is an admin. A site is a
 * directory with repo/ and the members' cache/ and state/. */
#pragma once

#include "base/idmap.h"
#include "faults/file_tree.h"
#include "support/world.h"

typedef enum {
    DO_BACKUP,
    DO_REKEY,
    DO_DATA_REKEY,
    DO_REVOKE,
    DO_ROTATE,
    DO_FORGET,
    DO_PRUNE,
    DO_COMPACT,    /* and then prune */
    DO_MIGRATE,    /* a forget, as the first write to a repository of release 1.0 */
    DO_RECOVER,    /* from a gap in the journal, which takes a new line */
    DO_CHECKPOINT, /* which replaces an older one */
    /* For these two the site's repo/ is the mirror, and its source lies elsewhere. */
    DO_FIRST_MIRROR,
    DO_MIRROR,  /* after a backup, a forget, an active rekey and a prune */
    DO_PROMOTE, /* of a mirror that is older than bob's revocation */
    COMMAND_COUNT,
} tested_command;

typedef struct {
    tested_command command; /* the caller sets it, and zeroes the rest */
    world *w;
    file_tree site;             /* as every trial finds it */
    idmap verified;             /* the hashes of the states that the sweeps have seen */
    uint32_t new_line;          /* the entry with which the command starts a line, or 0 */
    digest older, newer;        /* snapshots of lab, from before and after a lazy rekey */
    digest bobs;                /* the snapshot in bob's own vault */
    digest forgotten;           /* a snapshot of lab that is gone, and has not been pruned */
    digest half_dead;           /* for DO_COMPACT, the bundle of that snapshot */
    VEC(digest) old_ciphertext; /* 32 bytes of each object and key state of lab, and for DO_DATA_REKEY of its
                                   packages */
} fault_setup;
void fault_setup_create(fault_setup *s);
void fault_setup_free(fault_setup *s);

/* Points the environment at the site, and returns its repository; the caller frees it. */
char *site_enter(const char *site);
/* `done` is set once the user has been told so, which is before the repository is closed. */
STATUS site_run_command(const fault_setup *s, const char *repo, bool *done);
/* Every committed snapshot restores, check is clean, and bob has gained nothing. With `done`, the command
 * has also had its effect. */
STATUS site_verify(const fault_setup *s, const char *repo, bool done);
/* The same for a site that has no catalog. It takes a recovery only while the command's line is not there. */
STATUS site_verify_from_store(const fault_setup *s, const char *repo, bool done);
