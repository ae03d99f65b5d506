/* Snapshots as a read-only file system: /VAULT/ID, and /VAULT/latest as a link. */
#pragma once

#include "client/read/history.h"

/* Runs until it is unmounted or interrupted. With `allow_other` the kernel applies the files' modes. */
STATUS mount_run(history *h, const history_filter *filter, const char *directory, bool allow_other);
