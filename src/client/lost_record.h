/* A *lost record* is a key record that a machine has seen, and that the promoted copy lacks.
 *
 * Most only followed a change of the roster, which the promotion repeats. But one may have taken a right
 * away, and nothing else knows of that. `promotion` is the number of the first roster that promoted a copy
 * after the record was seen. */
#pragma once

#include "access/record.h"

/* The record's owner and policies, in the form that a rekey takes. */
typedef struct {
    char *readers, *writers; /* NULL if the policy is empty, and is to stay so */
    char *owner;             /* NULL if they have left */
} lost_rights;
void lost_rights_free(lost_rights *rights);
/* `head` is the vault's newest record, or NULL if the vault is to be made again. */
lost_rights lost_rights_of(const record *lost, const record *head, const team_roster *roster,
                           uint32_t promotion);
/* Returns `reed VERB VAULT` with the flags that give those rights. The caller frees it. */
char *lost_rights_command(const lost_rights *rights, const char *verb, const char *vault_name);

/* Whether an admin has made the vault go on since the promotion, or it was made since. Otherwise a chain that
 * lacks the record is a rollback or a fork like any other. */
bool chain_goes_on_after(const chain *records, const team_roster *roster, uint32_t promotion);
/* Why a machine that has seen the lost record must not back up into this vault, with the remedy; or NULL. The
 * vault may be another one of that name. The caller frees it. */
char *lost_record_objection(const record *lost, const chain *records, const team_roster *roster,
                            uint32_t promotion);
