/* What a vault's newest record means, in words: who owns it, and who may read and write. */
#pragma once

#include "client/vault.h"

typedef struct {
    char *read_policy, *write_policy; /* in full, with the owner, and for reading with the admins */
    strings readers, writers;         /* the active members whom those admit, by name */
    VEC(const member *) guests;       /* among the readers. They lie in the session's roster */
    uint32_t oldest_epoch;            /* under which anything is still stored */
    bool rekey_unfinished, data_rekey_unfinished;
} vault_description;
void vault_description_free(vault_description *description);

/* A guest is told of no other member whom the policies admit. */
STATUS vault_describe(const vault *v, vault_description *out);
/* The two policies in full, of any record. The caller frees them. */
char *describe_read_policy(const record *r, const team_roster *roster);
char *describe_write_policy(const record *r, const team_roster *roster);
