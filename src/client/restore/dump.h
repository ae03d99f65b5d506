/* A file's bytes, or a directory as a tar archive, to a descriptor. Damage ends it at that point. */
#pragma once

#include "client/read/walk.h"

/* A hole takes time to write, so the size that a snapshot claims for a file needs a limit. */
#define DUMP_MAX_FILE ((uint64_t)1 << 48)

STATUS dump_file(vault *v, const node *file, int fd);
/* Members are named by `path`, without its leading slash, and what lies below it. */
STATUS dump_tar(vault *v, const node *start, const char *path, int fd);
