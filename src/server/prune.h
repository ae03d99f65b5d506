/* The steps of a prune. None needs a key, and each leaves the repository whole. */
#pragma once

#include "catalog/diskmap.h"
#include "catalog/fallbacks.h"
#include "server/blob_set.h"
#include "server/request.h"

typedef struct {
    server_request *request;
    vault_states vaults;     /* those that the caller looks after */
    VEC(blob_set) rewritten; /* the blobs that it may rewrite, and to which the limit applies */
    unused_limit max_unused;
    bool is_short_of_space;  /* so the steps must be small */
    int64_t silent_since;    /* a backup that has done nothing since that time is given up on */
    bool spares_no_package;  /* in a stray, however young */
    bool removes_only_waste; /* so it neither joins small blobs nor puts pieces in order */
    bool is_purge;           /* an active rekey follows, and it fails unless it removes all remains */
    bool is_dry_run;
    fallbacks remains; /* as they were before the sweep */
    diskmap vacated;   /* in a dry run, from a blob's serial to the live bytes that it would have lost */
    idmap expired;     /* in a dry run, the snapshots that it would have forgotten */
    /* The outcome: */
    blob_name unreadable;     /* a blob that was to be rewritten, and that its disk could not deliver */
    bool kept_stray_packages; /* since they may be what the repository is missing */
    bool kept_stray_packs;
    bool is_over_limit;
    uint64_t unused_bytes;
    prune_reply report;
} pruning;

void pruning_free(pruning *prune);
/* Sets up a prune of all that the caller looks after. `prune` starts as {0}, and may be changed afterwards.
 */
STATUS prune_prepare(server_request *request, uint32_t abandon_after, pruning *prune);
STATUS prune_carry_out(pruning *prune);

/* Drops the objects and the claims on packages that no snapshot and no running backup needs. In sweep.c. */
STATUS prune_unreachable(pruning *prune);
/* In repack.c. */
STATUS prune_empty_blobs(pruning *prune);
/* Deletes empty blobs, and rewrites those that are worth it. */
STATUS prune_repack(pruning *prune);
/* In its place, a dry run counts what it would free. */
STATUS prune_foresee_repack(pruning *prune);

/* In fallbacks/pruning.c. The first ends those that have expired or are obsolete. */
STATUS prune_fallbacks(pruning *prune);
/* Before a sweep. `has_new` says whether any were entered since the last call. */
STATUS prune_find_remains(pruning *prune, bool *has_new);
/* After it. Where old forms of packages or erased data have been let go, it leaves no unused byte in the
 * blobs that may have them. */
STATUS prune_remains(pruning *prune);
