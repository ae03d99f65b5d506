/* Taking files out of snapshots, and out of the store. Both take format 2. */
#pragma once

#include "browse.h"
#include "patterns.h"
#include "vaults.h"

/* A path that matches in some of a vault's snapshots. All that is below a directory goes with it. */
typedef struct {
    const char *vault, *path;
    reed_entry_type type; /* in the newest of them */
    uint64_t size;        /* the same, for a file */
    uint64_t snapshots;
    bool has_other_names; /* it is a hard link, and each name must match by itself */
} reed_removal;

/* It is given all matches before anything changes. If it fails, nothing does, and its status is returned. */
typedef reed_status reed_removal_callback(void *context, const reed_removal *match);

typedef struct {
    size_t struct_size;
    const reed_filter *filter;
    reed_strings snapshots; /* by default all that pass the filter, in its vault or else the default one */
    const reed_patterns *excludes;
    reed_removal_callback *on_match; /* may be NULL */
    void *context;
    bool forget; /* the originals, each in one step with its replacement */
    bool dry_run;
} reed_rewrite_options;

typedef struct {
    reed_id old_snapshot;
    reed_id snapshot; /* zero for one that a dry run would make */
    uint64_t matches;
    bool is_new; /* otherwise the same rewrite had made it before */
} reed_rewritten_snapshot;

typedef struct {
    const reed_rewritten_snapshot *const *snapshots; /* only those in which something matches */
    size_t count;
    uint64_t searched;
} reed_rewrite_result;

/* For each snapshot in which something matches, makes one without that. It has the original's time, host,
 * paths and tags, and its place in retention. A vault's owner and the admins may do this to any snapshot.
 *
 * Damage keeps only those as they are that it touches, and the call then ends with REED_ERR_DAMAGED. There is
 * a result whenever the rewriting began, whatever the status. */
REED_CHECK reed_status reed_rewrite(reed_operation *operation, reed_session *session,
                                    const reed_rewrite_options *options, reed_rewrite_result **out);

typedef struct {
    uint64_t vaults;    /* that are gone over, with or without a match */
    uint64_t snapshots; /* that have a match */
    uint64_t paths;
} reed_erase_plan;

typedef struct {
    size_t struct_size;
    const reed_patterns *patterns;
    const char *vault;               /* by default the session's */
    reed_removal_callback *on_match; /* may be NULL */
    /* If it is set, it is asked after the matches were given, even if there are none. If it fails, nothing
     * changes, and its status is returned. A dry run does not ask. */
    reed_status (*confirm)(void *context, const reed_erase_plan *plan);
    void *context;
    bool all_vaults; /* that the member owns; for an admin, all there are */
    bool dry_run;
} reed_erase_options;

typedef struct {
    const char *name;
    uint64_t snapshots; /* that were rewritten */
    uint64_t bundles;   /* that were retired */
    uint32_t epoch;     /* after the rekey; 0 if it did not get that far */
    /* What the server still keeps, because the vault has a period or a hold; or NULL. */
    const reed_fallbacks *fallbacks;
    bool complete; /* false with fallbacks, after damage, and while a store of a dispersal is behind */
} reed_erased_vault;

typedef struct {
    const reed_erase_plan *plan;
    const reed_erased_vault *const *vaults; /* none in a dry run */
    size_t count;
    bool complete; /* in all of them, and no warning has named a vault or a file that was left */
    const char
        *cache_directory; /* where this machine has its caches of the repository, which are left alone */
} reed_erase_result;

/* Takes what matches out of all the vault's snapshots, deleted ones too, removes from the store every byte
 * that no snapshot uses any more, and rekeys the vault. That takes its owner or an admin. It cannot reach the
 * same contents under another name or in another vault, mirrors, old versions in a bucket, caches, or the
 * source.
 *
 * It changes nothing if a snapshot with a match is held. Calling it again finishes one that was cut short.
 * There is a result whenever the erasing began, whatever the status. REED_OK does not imply that it is
 * complete. */
REED_CHECK reed_status reed_erase(reed_operation *operation, reed_session *session,
                                  const reed_erase_options *options, reed_erase_result **out);
