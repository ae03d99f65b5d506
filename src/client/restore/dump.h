/* A file's bytes, or a directory as a tar archive, as one stream. Damage ends it at that point. */
#pragma once

#include "client/read/walk.h"
#include "client/restore/output_sink.h"

/* A hole takes time to write, so the size that a snapshot claims for a file needs a limit. */
#define DUMP_MAX_FILE ((uint64_t)1 << 48)

/* `path` is that of `start` in the snapshot. An archive's members are named by it, without its leading slash,
 * and by what lies below it. */
STATUS dump_node(vault *v, const node *start, const char *path, const output_sink *sink);
