/* The repository that the faults are tried on.
 *
 * ann owns the vault lab, which bob reads by dept:lab; bob has a vault too; boss is an admin. A site is a
 * directory with repo/ and the members' cache/ and state/. */
#pragma once

#include "base/idmap.h"
#include "faults/file_tree.h"
#include "format/recipe.h"
#include "support/world.h"

#define REQUIRE(condition) TRY((condition) ? OK : failure(ERR_FAILED, "not true: %s", #condition))

/* Every snapshot has these. */
enum { SAVED_FILE_COUNT = 3, LARGE_FILE_BYTES = 9000 };
typedef struct {
    const char *name;
    size_t size;
    bool same_in_every_version;
} saved_file;
extern const saved_file saved_files[SAVED_FILE_COUNT];
/* For DO_ERASE, those of lab also have one in a pack, one in a bundle and one in a package of its own. */
#define PATIENT_PATTERN "patient-*"
#define PATIENT_MARK "SECRET of a patient"
enum { PATIENT_FILE_COUNT = 3 };
extern const saved_file patient_files[PATIENT_FILE_COUNT];

typedef enum {
    DO_BACKUP,
    DO_REKEY,
    DO_DATA_REKEY,
    DO_REVOKE,
    DO_ROTATE,
    DO_FORGET,
    DO_PRUNE,
    DO_COMPACT,    /* and then prune */
    DO_ERASE,      /* of the patient's files, which only lab has */
    DO_MIGRATE,    /* a forget, as the first write to a repository of release 1.0 */
    DO_RECOVER,    /* from a gap in the journal, which takes a new line */
    DO_CHECKPOINT, /* which replaces an older one */
    /* For these two the site's repo/ is the mirror, and its source lies elsewhere. */
    DO_FIRST_MIRROR,
    DO_MIRROR,  /* after a backup, a forget, an active rekey and a prune */
    DO_PROMOTE, /* of a mirror that is older than bob's revocation */
    DO_MOVE,    /* into a dispersal, or out of it */
    DO_REFILL,  /* a recovery and a repair, after the deciding store was lost */
    /* For these three a snapshot of lab is held. */
    DO_GARBAGE, /* ann's, in place of every package, every object and the key state */
    DO_REVERT,  /* from that */
    DO_CONFIRM, /* of ann's data rekey */
} tested_command;

typedef struct {
    /* The caller sets these three, and zeroes the rest. */
    tested_command command;
    bool is_dispersed; /* at first, as by run_move */
    size_t stride;     /* from one operation that is tried to the next */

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
    extents old_stubs;          /* for DO_ERASE, all that bob has seen */
} fault_setup;
void fault_setup_create(fault_setup *s);
void fault_setup_free(fault_setup *s);

/* Points the environment and `config` at the site, and returns its repository; the caller frees it. */
char *site_enter(const char *site);
