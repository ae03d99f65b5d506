/* Writing a file so that after a crash it is either whole or as it was before. */
#pragma once

#include "base/bytes.h"

#include <sys/types.h>

typedef enum {
    FILE_REPLACE,
    FILE_IF_ABSENT,            /* of rivals on this machine, exactly one wins */
    FILE_IF_ABSENT_EVERYWHERE, /* and of rivals on a shared file system; ERR_FAILED if it has no hard links */
} file_mode;

/* Writes PATH.tmp-XXXX, syncs it, renames it, and syncs the directory. Returns ERR_EXISTS if the name must be
 * absent and is taken, and ERR_NOT_FOUND if the directory or the temporary file is gone. */
STATUS file_write(const char *path, const span *parts, size_t count, mode_t mode, file_mode how);
