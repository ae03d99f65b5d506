/* The authority: a repository's master keys, sealed with a passphrase.
 *
 * Where a function takes `login`, the authority is its `authority_file`, or else lies in the key store of its
 * repository, which must then be a directory or a store's URL. A file needs no repository. */
#pragma once

#include "vaults.h"

/* The new passphrase must not be empty. Copies of the authority still open with the old one. */
REED_CHECK reed_status reed_authority_change_passphrase(reed_operation *operation,
                                                        const reed_open_options *login,
                                                        reed_new_passphrase passphrase);

typedef struct {
    size_t struct_size;
    bool remove; /* then take it out of the key store, where whoever reads the store could try passphrases on
                    it */
} reed_authority_export_options;
/* Copies the sealed authority to a file, and never overwrites one that holds anything else. */
REED_CHECK reed_status reed_authority_export(reed_operation *operation, const reed_open_options *login,
                                             const char *file, const reed_authority_export_options *options);

typedef struct {
    size_t struct_size;
    reed_new_passphrase passphrase; /* if it is not set or is empty, the old one stays, with a warning */
    bool lazy;                      /* use the vaults' new keys for new data only, and re-encrypt nothing */
    bool despite_damage;            /* go on even if damaged vaults or snapshots may then count as forged */
} reed_rotate_options;

typedef struct {
    reed_public_key root_key; /* if the old authority was stolen, every member and service must pin this */
    uint32_t generation;      /* of the new authority; a repository starts with 1 */
    reed_rekeyed_vaults vaults;
    bool old_copy_in_store; /* the new authority is in a file, and the key store still holds an old one */
} reed_rotate_result;

/* Replaces the master keys, and starts a new chain of keys in every vault. It needs a session that was opened
 * with `as_admin`, which goes on under the new authority. If it is cut short, repeat it. If damaged objects
 * had to be dropped, it is complete, and returns REED_ERR_DAMAGED with the result. */
REED_CHECK reed_status reed_authority_rotate(reed_operation *operation, reed_session *session,
                                             const reed_rotate_options *options, reed_rotate_result **out);
