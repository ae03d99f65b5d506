/* restic's key files, which hold the master key under a password, and its `config`. */
#pragma once

#include "client/restic/sealed.h"

#define RESTIC_MAX_KEY_FILE (64 * KIB)
enum { RESTIC_NEWEST_FORMAT = 2 };

typedef struct {
    uint64_t n;
    uint32_t r, p;
    buf salt, sealed;
} restic_key_file;
void restic_key_file_free(restic_key_file *file);

/* ERR_DAMAGED also if scrypt would take more memory or time than the limits allow. */
STATUS restic_key_file_decode(span text, restic_key_file *out);
/* ERR_PASSPHRASE if the password is not this file's. */
STATUS restic_key_file_open(const restic_key_file *file, span password, restic_key *out);
/* For what a key file has sealed. */
STATUS restic_master_key_decode(span text, restic_key *out);

/* Yields the repository's id. ERR_NEWER if its format is unknown. */
STATUS restic_config_decode(span text, digest *id);
