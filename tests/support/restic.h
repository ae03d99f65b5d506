/* The real restic, on a repository that is written here. restic tunes its own keys to take half a second to
 * open, and makes one snapshot a call, which is too slow for comparing many random cases. */
#pragma once

#include "base/bytes.h"

/* A line of shell that starts restic on that repository. */
#define RESTIC "RESTIC_PASSWORD=secret restic --repo restic-repo --no-cache --no-lock"

/* Makes restic-repo in the working directory, or skips the test if restic 0.18 is not on the PATH. */
void restic_create(void);
/* Adds a snapshot without a tree. `time` is RFC 3339, and `tag` may be empty. Returns its id. */
digest restic_add_snapshot(const char *time, const char *host, const char *path, const char *tag);
