/* The versions of stored structures.
 *
 * A decoder accepts a range of versions, and keeps the one that it read. So adding a version widens the
 * range, and takes nothing away. A version above the range is ERR_NEWER, which is never a reason to delete
 * anything. */
#pragma once

#include "base/bytes.h"

/* Both ends are part of it. Versions start at 1. */
typedef struct {
    uint8_t oldest, newest;
} version_range;

/* `what` names the structure in the error. No release has ever written a version below the range, so that is
 * ERR_DAMAGED. */
STATUS version_check(uint64_t found, version_range known, const char *what);

/* Most structures start with four letters and a version byte. */
STATUS rd_versioned_header(reader *in, const char magic[static 4], version_range known, const char *what,
                           uint8_t *version);
