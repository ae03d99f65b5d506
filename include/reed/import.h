/* Importing snapshots from restic. Its repository is only read, and not even locked. */
#pragma once

#include "transfer.h"

typedef struct reed_restic reed_restic;

/* `address` is a directory, or one of restic's local:, s3: or sftp: addresses. REED_ERR_NO_REPO if nothing is
 * there. */
REED_CHECK reed_status reed_restic_open(reed_operation *operation, const char *address, reed_restic **out);
/* `key_hint` may be NULL. It is the start of the id of the key file to try first. REED_ERR_PASSPHRASE if the
 * password opens none, and REED_ERR_NEWER if the repository's format is neither 1 nor 2. */
REED_CHECK reed_status reed_restic_unlock(reed_operation *operation, reed_restic *from, reed_bytes password,
                                          const char *key_hint);
/* Accepts NULL. */
void reed_restic_close(reed_restic *from);

typedef struct {
    size_t struct_size;
    reed_strings snapshots; /* "latest", or restic's ids or their prefixes. By default all */
    /* Narrows restic's snapshots, and may be NULL. Its users are the accounts that ran restic, and its vault
     * is the one to import into: by default the session's, which is made if it is not there yet. */
    const reed_filter *filter;
    bool dry_run; /* only says which snapshots would be added */
} reed_import_options;

/* Adds those of the snapshots that the vault lacks, oldest first. The repository must be unlocked. What
 * cannot be imported is named in an event, and the rest follows: look at `incomplete`. If damage is the
 * reason, the call then fails with REED_ERR_DAMAGED. A failure after the vault was opened comes with a
 * result, which lists the snapshots that are in it. */
REED_CHECK reed_status reed_import_restic(reed_operation *operation, reed_session *session, reed_restic *from,
                                          const reed_import_options *options, reed_transfer_result **out);
