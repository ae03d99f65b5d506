/* What a vault's newest record means, in words: who owns it, and who may read and write. */
#pragma once

#include "client/vault.h"

typedef struct {
    char *read_policy, *write_policy; /* in full, with the owner, and for reading with the admins */
    strings readers, writers;         /* the active members whom those admit, by name */
    uint32_t oldest_epoch;            /* under which anything is still stored */
    bool rekey_unfinished, data_rekey_unfinished;
} vault_description;
void vault_description_free(vault_description *description);

STATUS vault_describe(const vault *v, vault_description *out);
/* The two policies in full, of any record. The caller frees them. */
char *describe_read_policy(const record *r, const team_roster *roster);
char *describe_write_policy(const record *r, const team_roster *roster);
