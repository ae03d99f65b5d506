/* Making, rekeying and deleting vaults. */
#pragma once

#include "client/vault.h"

/* What is NULL stays as it is. */
typedef struct {
    const char *readers, *writers; /* policies, as text */
    const char *owner;
    const char *added_writer;
    bool lazy, new_chain, dry_run;
} vault_change;

typedef struct {
    strings gained, lost; /* who may read */
    uint32_t epoch;
    bool new_chain;
    uint64_t objects, bytes, unopenable; /* of the re-encryption */
} rekey_report;
void rekey_report_free(rekey_report *r);

STATUS vault_create(session *s, const char *name, const vault_change *change, vault *out);
/* ERR_STALE if another rekey came first; then nothing has changed. */
STATUS vault_rekey(vault *v, const vault_change *change, rekey_report *report);
/* Re-encrypts every object under the newest key, and deletes all older ciphertext. */
STATUS vault_reseal(vault *v, rekey_report *report);
STATUS vault_delete(vault *v);

/* The active members with that right, by name. */
void members_with_right(const record *r, const team_roster *roster,
                        bool (*right)(const record *, const member *), strings *names);
