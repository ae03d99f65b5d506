/* Identities on disk. */
#pragma once

#include "access/identity.h"
#include "base/file.h"
#include "os/atomic_file.h"

STATUS identity_load(const char *path, identity *out);
/* Mode 0600 if it has the private keys. Makes the directory if need be. */
STATUS identity_save(const identity *id, bool with_keys, const char *path, file_mode how);
