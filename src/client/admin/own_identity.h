/* What members do to their own identity files, without an admin. */
#pragma once

#include "access/identity.h"

/* Locked or not. */
static inline bool identity_holds_private_keys(const identity *id) {
    return id->has_keys || id->locked_seed.n > 0;
}

/* Makes new keys. If a passphrase is set, they are locked with it, and it must not be empty. */
STATUS identity_generate_locked(identity *id, reed_new_passphrase passphrase);
/* Writes a new identity to `path`, which must not exist, and its public keys to `public_path`. */
STATUS identity_save_new(const identity *id, const char *path, const char *public_path);
/* Takes the name, the address, the default vault and the trust anchor from the file that an admin wrote for
 * this identity's public keys. */
STATUS identity_accept_answer(identity *id, const char *answer_file);
