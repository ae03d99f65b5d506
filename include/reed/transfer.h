/* Copying snapshots to another vault, and what a copy or an import has brought in. */
#pragma once

#include "snapshot.h"

typedef struct {
    reed_id original; /* its id in the source */
    reed_id snapshot; /* in the vault. It is zero for one that a dry run would add */
    reed_time time;
    bool added;    /* by this call. Otherwise the vault had it already */
    uint64_t lost; /* how many files could not be brought in whole */
} reed_transferred_snapshot;

typedef struct {
    const char *vault;
    const reed_transferred_snapshot *const *snapshots; /* oldest first */
    size_t count;
    uint64_t added;
    bool incomplete; /* some snapshot has lost files */
    uint64_t bytes_read, bytes_uploaded;
} reed_transfer_result;

typedef struct {
    size_t struct_size;
    const reed_filter *filter;
    /* Each is what reed_snapshot_open takes, and may go on with a colon and the one folder to copy. */
    reed_strings snapshots;
    const char *folder;   /* the same for all of them. With `all`, those that lack it are passed over */
    const char *to_vault; /* by default that of the session `to` */
    bool all; /* in place of `snapshots`: all that pass the filter, in its vault or else the default one */
    bool dry_run;
} reed_copy_options;

/* Copies snapshots to another vault, which must be in format 2. `to` may be the same session, or one of
 * another repository. Its member must be able to read that vault and to write to it, and signs the copies.
 * Those that the vault has already are left out. A copy holds no key to anything outside its folder.
 *
 * Damage costs only the files that it touches, and the call then ends with REED_ERR_DAMAGED. After a
 * failure there is a result if any snapshot was dealt with. */
REED_CHECK reed_status reed_copy(reed_operation *operation, reed_session *from, reed_session *to,
                                 const reed_copy_options *options, reed_transfer_result **out);
