/* What is deleted and kept, and holds.
 *
 * A server with `keep_deleted_seconds` keeps forgotten snapshots and deleted vaults for that long. Those who
 * may forget in a vault can list its deleted snapshots, with `deleted` in a reed_filter, and bring them back.
 * A hold needs no server. */
#pragma once

#include "snapshot.h"

/* The snapshots that a call was about, as they were before it. */
typedef struct {
    const reed_snapshot_info *const *snapshots;
    size_t count;
} reed_keeping_result;

typedef struct {
    size_t struct_size;
    const reed_filter *filter;
    bool all; /* in place of names: every deleted snapshot that passes the filter, which must name a vault */
    /* With `all`, only those that were deleted at or after this time, in seconds since 1970. */
    bool has_deleted_after;
    int64_t deleted_after;
} reed_undelete_options;

/* Brings back the snapshots with these names, as reed_snapshot_open takes them. "latest" is the latest of the
 * deleted ones. One that is not deleted stays as it is. It changes nothing if one has expired, or lies in a
 * deleted vault. */
REED_CHECK reed_status reed_undelete(reed_operation *operation, reed_session *session, reed_strings names,
                                     const reed_undelete_options *options, reed_keeping_result **out);

typedef struct {
    bool was_deleted;
    uint64_t deleted_snapshots; /* that were forgotten one by one, and so are still deleted */
} reed_vault_undelete_result;

/* Brings back a vault with the snapshots that it had when it was deleted, which its owner or an admin may do.
 */
REED_CHECK reed_status reed_vault_undelete(reed_operation *operation, reed_session *session, const char *name,
                                           reed_vault_undelete_result **out);

enum { REED_MAX_HOLD_REASON = 200 };

typedef struct {
    size_t struct_size;
    const reed_filter *filter;
    /* One line of UTF-8, of up to REED_MAX_HOLD_REASON bytes. It is not encrypted, and stays in the journal
     * for ever. By default there is none, or that of the member's earlier hold. */
    const char *reason;
    /* Ends the holds instead: all of them for an admin, and for an owner those that no admin has placed. If
     * one stays, the call returns REED_ERR_DENIED. */
    bool release;
} reed_hold_options;

/* Keeps the snapshots with these names from every rule and deletion, which their vault's owner or an admin
 * may do. One that is deleted stays so, and does not expire. */
REED_CHECK reed_status reed_hold(reed_operation *operation, reed_session *session, reed_strings names,
                                 const reed_hold_options *options, reed_keeping_result **out);

/* What one vault keeps. */
typedef struct {
    const char *name;
    const reed_deletion *deletion; /* NULL unless the vault itself is deleted */
    uint64_t deleted_snapshots;    /* that can be brought back */
    uint64_t expired_snapshots;    /* that the next prune removes */
    uint64_t held_snapshots;
    const reed_time *next_expiry; /* among the deleted ones that are not held; NULL if there is none */
    uint64_t bytes; /* that only deleted and expired snapshots refer to; 0 without `with_sizes` */
} reed_kept_vault;

typedef struct {
    size_t struct_size;
    const char *vault; /* by default all that the member looks after */
    bool with_sizes;   /* which takes about as long as reed_get_stats */
} reed_kept_options;

typedef struct {
    const reed_kept_vault *const *vaults; /* by name. Those that keep nothing are left out */
    size_t count;
} reed_kept_result;

REED_CHECK reed_status reed_get_kept(reed_operation *operation, reed_session *session,
                                     const reed_kept_options *options, reed_kept_result **out);
