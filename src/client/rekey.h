/* Making, rekeying and deleting vaults. Each publishes one key record. */
#pragma once

#include "client/vault.h"
#include "protocol/fallbacks.h"
#include "protocol/wrapping.h"

/* What is NULL stays as it is. */
typedef struct {
    const char *readers, *writers; /* policies, as text */
    const char *owner;
    const char *added_writer; /* a member whom the writers' policy is widened to admit */
    bool lazy;                /* what is stored already stays under the older keys */
    bool new_chain;           /* the new key state is random, and not wound from the last one */
    bool dry_run;
    bool reverts; /* an admin goes back to all the vault's fallbacks, whether or not anything is wrong */
} vault_change;

/* What a data rekey was to do, and has done. */
typedef struct {
    uint32_t epoch; /* that it began with; 0 if there is none */
    bool is_resumed;
    wrapping_plan plan;
    uint64_t packages, bytes;
} data_rekey_report;

typedef struct {
    strings gained, lost; /* who may read */
    uint32_t epoch;
    bool new_chain;
    bool changes_rights; /* the owner or a policy */
    bool caller_stays_in_charge;
    data_rekey_report data;
    uint64_t objects, bytes; /* that were re-encrypted */
    uint64_t unopenable;     /* damaged objects, which were dropped */
    bool reverted;           /* to some of the vault's fallbacks */
    fallback_summary kept;   /* those that are left; set by rekey_conclude */
} rekey_report;
void rekey_report_free(rekey_report *report);
/* A rekey that dropped objects is complete, so the functions below return OK for it. This makes it
 * ERR_DAMAGED. */
STATUS rekey_check_nothing_dropped(uint64_t unopenable);

STATUS vault_create(session *s, const char *name, const vault_change *change, vault *out);
/* ERR_STALE if another rekey came first; then nothing has changed. If an admin finds garbage in place of the
 * vault's keys, this goes back to the fallbacks, and is active even if it was to be lazy. */
STATUS vault_rekey(vault *v, const vault_change *change, rekey_report *report);
/* Re-encrypts every object under the newest key, and deletes all older ciphertext. */
STATUS vault_reseal(vault *v, rekey_report *report);
/* Follows either. Unless that was lazy, an admin settles the fallbacks of data, which may take long. Anyone
 * is told what the store still keeps. */
STATUS rekey_conclude(vault *v, bool was_lazy, rekey_report *report);
/* In reseal.c: the part of those that re-encrypts. */
STATUS reseal_objects(vault *v, rekey_report *report);
/* ERR_DENIED unless the member may delete it. */
STATUS vault_check_may_delete(const vault *v);
/* It ends the vault for good. client/vault_deletion.h decides when. */
STATUS vault_publish_final_record(vault *v);
