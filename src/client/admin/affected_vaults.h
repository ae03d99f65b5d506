/* Rekeying the vaults after a change of the roster, so that the old keys stop opening them. */
#pragma once

#include "client/admin/roster_change.h"
#include "client/rekey.h"

typedef struct {
    char name[NAME_SIZE];
    char new_owner[NAME_SIZE]; /* empty if the owner stays */
    rekey_report rekey;
} vault_outcome;
typedef VEC(vault_outcome) vault_outcomes;
void vault_outcomes_free(vault_outcomes *list);
/* rekey_check_nothing_dropped, for all of them. */
STATUS vault_outcomes_check(const vault_outcomes *list);

typedef struct {
    bool lazy;
    const char *new_owner; /* of the vaults whose owner left; NULL for the acting admin */
    /* The member who lost rights, as they were before. If it is set, objects that an earlier lazy rekey left
     * under a key of theirs are re-encrypted too. */
    const member *demoted;
    bool data; /* also wrap the data of the vaults of which that member may have kept stubs */
} rekey_options;
/* Rekeys every vault that admits someone whom the roster does not, and finishes unfinished rekeys. It goes on
 * past a vault that fails, and returns the first failure. */
STATUS rekey_affected_vaults(const roster_change *change, const rekey_options *options, vault_outcomes *out);
/* The same for one vault. */
STATUS rekey_if_affected(const roster_change *change, vault *v, const rekey_options *options,
                         vault_outcomes *out);
