/* One change of the roster. The caller edits a draft. All that follows from the edit is done here: pins,
 * keyrings, signatures and identity files, and then the vaults that it leaves behind. */
#pragma once

#include "client/admin/custody.h"
#include "client/rekey.h"

/* Someone who gets an identity file. */
typedef struct {
    identity id; /* with its name, and with private keys unless only the public ones were given */
    char *file;
} enrollee;
typedef VEC(enrollee) enrollees;
void enrollees_free(enrollees *list);

typedef struct {
    session *s;
    custody *held;
    enrollees *arrivals; /* may be NULL */
    bool dry_run;
    bool despite_damage; /* go on even if what a departing member signed cannot all be pinned */
    /* For the edit: */
    vaults vaults;  /* every vault, as of the roster before the draft */
    size_t damaged; /* vaults and snapshots that did not verify */
    team_roster *draft;
    keyring secrets;
    bool needless;               /* set it if the roster is as it should be already */
    const secret_key *next_seed; /* set it if the acting admin's own keys are replaced */
    bool grants;                 /* set it if somebody gains an attribute */
    bool keys_sent;
} amendment;
void amendment_free(amendment *a);

/* The edit is repeated on a new draft if another admin comes first. */
STATUS amend(amendment *a, status (*edit)(amendment *a, const void *context), const void *context);

/* Gives the attribute a version that no earlier keys have. */
void amendment_renew_attribute(amendment *a, const char *attribute);
/* Retires the entry, and raises the versions of its attributes. */
void amendment_retire(amendment *a, uint32_t retired);
/* Retires it, and appends one with the same rights and these keys. */
void amendment_replace(amendment *a, uint32_t retired, const identity *keys);
STATUS amendment_new_oprf_secret(amendment *a);

typedef struct {
    char name[NAME_SIZE], new_owner[NAME_SIZE]; /* the owner is empty if it stays */
    rekey_report rekey;
} vault_outcome;
typedef VEC(vault_outcome) vault_outcomes;
void vault_outcomes_free(vault_outcomes *list);

typedef struct {
    bool lazy;
    const char *heir;     /* of the vaults whose owner left; NULL for the acting admin */
    const member *former; /* if set, what is still under a key that they had is re-encrypted too */
} rekey_options;
/* Rekeys every vault that admits someone whom the roster does not, and finishes unfinished rekeys. It goes
 * on past a vault that fails, and returns the first failure. */
STATUS amendment_settle(amendment *a, const rekey_options *how, vault_outcomes *out);
