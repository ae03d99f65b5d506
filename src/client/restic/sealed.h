/* restic's encryption and compression. All that it stores is a nonce, AES-256 in counter mode, and a tag of
 * Poly1305-AES. */
#pragma once

#include "base/bytes.h"

enum { RESTIC_BLOCK = 16, RESTIC_SEAL_OVERHEAD = 2 * RESTIC_BLOCK };

/* The fields are in the order in which scrypt yields them. */
typedef struct {
    uint8_t encrypt[32], mac_k[RESTIC_BLOCK], mac_r[RESTIC_BLOCK];
} restic_key;
DEFINE_WIPED(restic_key)

/* The state for opening things with one key, on one thread at a time. */
typedef struct restic_opener restic_opener;
NONNULL restic_opener *restic_opener_new(const restic_key *key);
void restic_opener_free(restic_opener *opener);
DEFINE_OWNED(restic_opener, restic_opener_free)

/* These append the plain text, and fail with ERR_DAMAGED. A message does not say what was being opened. */

STATUS restic_unseal(restic_opener *opener, span sealed, buf *out);
/* `expanded_size` is 0 for a blob that is not compressed. The caller compares the result with its id. */
STATUS restic_open_blob(restic_opener *opener, span sealed, size_t expanded_size, buf *out);
/* For an index or a snapshot. ERR_NEWER if its encoding is unknown. */
STATUS restic_open_file(restic_opener *opener, span sealed, size_t max, buf *out);
/* The second half of that, for the bytes that were sealed. */
STATUS restic_decode_file(restic_opener *opener, span encoded, size_t max, buf *out);
