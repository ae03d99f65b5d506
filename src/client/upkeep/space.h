/* Giving space back, and counting it. Neither takes a key. */
#pragma once

#include "client/vault.h"

typedef struct {
    uint64_t objects, packages, released_bytes; /* that the member's vaults no longer hold */
    uint64_t held_runs;                         /* unfinished backups, whose uploads were spared */
    uint64_t sees_all; /* the rest is 0 unless the member is an admin or an operator */
    uint64_t freed_bytes, stored_bytes, repacked, leftovers;
} prune_report;
enum { DEFAULT_ABANDON_SECONDS = 24 * 3600 };
/* The uploads of a backup that has been silent for that long are given up. */
STATUS prune_run(session *s, uint64_t abandon_after, prune_report *out);

/* What a snapshot refers to that no earlier one of its vault does. */
typedef struct {
    digest snapshot;
    uint64_t data, metadata;
} growth;

typedef struct {
    uint64_t uploaded, quota;
    VEC(growth) growth;
} vault_usage;
void vault_usage_free(vault_usage *u);
STATUS vault_get_usage(const vault *v, vault_usage *out);

typedef struct {
    uint64_t containers, data, metadata, unused;
} store_totals;
STATUS session_get_totals(session *s, store_totals *out);
