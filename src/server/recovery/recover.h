/* Recovery: holding the journal against the stores, starting a new line of it if they differ, and making the
 * catalog and `config` again. */
#pragma once

#include "server/repository.h"

typedef struct {
    uint64_t vaults, snapshots, packages, objects; /* that were found */
    uint64_t lost;                                 /* pieces that a snapshot refers to and no blob holds */
    uint64_t unreadable;                           /* files that could not be used */
    bool was_read_only; /* the stores took no write, so only the catalog was made */
} recovery;

/* Decides whether the caller may recover. The repository has its id by then, and its authority can be read.
 */
typedef status recovery_gate(void *context);

/* The repository has only its stores open. `gate` may be NULL. A failure leaves the journal and the catalog's
 * rows as they were. */
STATUS repository_recover(repository *repo, recovery_gate *gate, void *context, recovery *out);
