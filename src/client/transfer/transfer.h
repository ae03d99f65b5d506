/* Bringing snapshots into a vault from elsewhere, as a copy and an import do. Each new snapshot names its
 * origin, so the vault itself says which it has, and a second run on any machine adds only the others. */
#pragma once

#include "client/backup/writer/writer.h"
#include "client/read/history.h"

/* What became of one snapshot. */
typedef struct {
    digest original; /* its id in the source */
    digest snapshot; /* in the vault. It is zero for one that a dry run would add */
    timestamp time;
    bool is_added; /* by this run */
    uint64_t lost; /* how many files could not be brought in whole */
} transferred_snapshot;

typedef struct {
    vault v;
    char name[NAME_SIZE];
    bool dry_run;
    bool is_locked;
    int lock; /* keeps other transfers of this machine from adding the same snapshots */
    history earlier;
    idmap arrivals; /* from a hash of an origin and the paths to its arrival */
    cache *cache;
    digest purpose; /* of that cache; zero for the vault's usual one */

    /* The outcome so far: */
    VEC(transferred_snapshot) done;
    uint64_t bytes_read, bytes_uploaded;
    uint64_t damaged; /* files, and whole snapshots, which the caller adds */
} transfer;
void transfer_free(transfer *t);

/* `out` starts as zeros, and must not move. Without a name it is the default vault. `command` is for errors.
 */
STATUS transfer_open(session *s, const char *vault_name, const char *command, bool dry_run, transfer *out);

/* The next snapshots reuse only what this machine has brought in for the same purpose. Zeros end that. */
void transfer_keep_apart(transfer *t, const digest *purpose);

/* Writes a snapshot from the source, unless the vault has it. One that lost files on its way is tried again,
 * and replaced if it now loses fewer. The source's paths are set, and so is the options' origin. The source
 * is not filled otherwise, nor in a dry run. */
STATUS transfer_snapshot(transfer *t, const digest *original, snapshot_source *from,
                         const writer_options *options);

/* At the end: ERR_DAMAGED if damage has kept anything from being brought in. */
STATUS transfer_require_undamaged(const transfer *t);

/* Whether its summary names an origin, on the word of this member, the vault's owner or an admin. Any writer
 * could name one, and so keep that snapshot from ever being brought in. */
bool has_believed_origin(const history_item *item);
