/* A member's own identity file.
 *
 * Where a function takes `login`, its `identity_file` says which file is meant, and its passphrase unlocks
 * that if need be. The result describes the file as it is afterwards. */
#pragma once

#include "session.h"

typedef struct {
    const char *file;            /* NULL for the founder, who has none */
    const char *public_key_file; /* only from reed_identity_new */
    const char *name;            /* these three are NULL if the identity does not say */
    const char *repository;
    const char *vault;
    reed_public_key sign_key;
    reed_public_key box_key; /* which others encrypt to */
    bool locked;             /* it takes a passphrase */
    bool pinned;             /* it belongs to a repository, and the two below are set */
    reed_id repository_id;
    reed_public_key root_key; /* of the authority that it trusts */
} reed_identity_info;

typedef struct {
    size_t struct_size;
    const char *file;               /* by default ~/.config/reed/identity */
    reed_new_passphrase passphrase; /* must not be empty; by default none */
} reed_identity_new_options;
/* Makes keys, and writes them to a file that must not exist. The public keys also go to FILE.pub, which is
 * for an admin to add. */
REED_CHECK reed_status reed_identity_new(reed_operation *operation, const reed_identity_new_options *options,
                                         reed_identity_info **out);

/* It needs no passphrase for a file. If none is named and the default one does not exist, it opens the
 * repository as the founder, and describes them. */
REED_CHECK reed_status reed_identity_get(reed_operation *operation, const reed_open_options *login,
                                         reed_identity_info **out);

/* The new passphrase must be set. An empty one removes the lock. */
REED_CHECK reed_status reed_identity_change_passphrase(reed_operation *operation,
                                                       const reed_open_options *login,
                                                       reed_new_passphrase passphrase,
                                                       reed_identity_info **out);

/* `address` is a directory, an s3: or sftp: URL, or reeds://HOST:PORT[,HOST:PORT...]. It needs no
 * passphrase. */
REED_CHECK reed_status reed_identity_set_repository(reed_operation *operation, const reed_open_options *login,
                                                    const char *address, reed_identity_info **out);

/* Joins the identity to a repository. `answer_file` is what an admin wrote for this identity's public keys,
 * and any other file is refused. It needs neither the passphrase nor the repository. */
REED_CHECK reed_status reed_identity_accept(reed_operation *operation, const reed_open_options *login,
                                            const char *answer_file, reed_identity_info **out);

typedef struct {
    size_t struct_size;
    /* Trust this root key from now on, and not the one in the file. After a theft of the authority, it must
     * come from the admin by a way that the thief cannot touch. */
    const reed_public_key *root_key;
    const char *vault; /* make this vault the identity's default */
} reed_identity_pin_options;
/* Opens the repository, and makes its newest roster the one that the identity's trust starts from. The file
 * is changed only if that roster verifies. */
REED_CHECK reed_status reed_identity_pin(reed_operation *operation, const reed_open_options *login,
                                         const reed_identity_pin_options *options, reed_identity_info **out);
