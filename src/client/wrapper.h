/* Wrapping a vault's packages, on several threads and in a fixed amount of memory. Each is downloaded,
 * verified, masked, stored and read back before the vault gives up the copy that it had. */
#pragma once

#include "client/vault.h"

typedef struct {
    uint64_t packages, bytes; /* that were wrapped */
    uint64_t unreadable;      /* damaged packages, which stay as they are */
} wrapped_totals;

/* For a vault whose data rekey has begun. It wraps under the newest epoch that `v` has. */
STATUS wrap_remaining_packages(vault *v, wrapped_totals *out);
