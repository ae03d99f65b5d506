/* Vouching for key records and snapshots that a revocation should have endorsed, and did not.
 *
 * Release 1.0 endorsed only what its catalog knew, so an old catalog made forgeries of the rest. A later
 * roster can still endorse them. Nothing proves that they were signed in time, so an admin must name each. */
#pragma once

#include "client/admin/affected_vaults.h"

/* A key store's records as they lie there. A server hands out only those that verify. */
typedef struct {
    /* ERR_NOT_FOUND beyond the newest. */
    status (*get)(const void *repo, const digest *vault, uint32_t epoch, buf *out);
    const void *repo; /* NULL if the key store is out of reach */
} records_in_store;

/* Something that is valid under the roster that it names, but no longer under the newest. */
typedef struct {
    bool is_snapshot; /* or else a key record */
    digest id;
    char vault[NAME_SIZE];
    uint32_t epoch;
    char signer[NAME_SIZE];
    int64_t signed_at;     /* by the signer's word */
    int64_t right_lost_at; /* the time of the roster that should have endorsed it */

    /* What a key record does, since that is what the admin vouches for. */
    bool deletes_vault;
    char *read_policy, *write_policy; /* NULL for a snapshot or a deletion */
} unendorsed;
typedef VEC(unendorsed) unendorsed_list;

typedef struct {
    unendorsed_list accepted;
    unendorsed_list remaining; /* the snapshots of the named vaults that were not named themselves */
    vault_outcomes rekeyed;
} acceptance_report;
void acceptance_report_free(acceptance_report *report);

/* Each name is a vault, which stands for its key records, or a snapshot's id or the start of one. Publishes a
 * roster that endorses them, and rekeys the named vaults that are sealed to someone who has lost access.
 * After a failure, the report has what was done until then. */
STATUS accept_unendorsed(roster_change *change, const strings *names, records_in_store stored,
                         acceptance_report *out);
