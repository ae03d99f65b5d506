/* Choosing snapshots on the command line. */
#pragma once

#include "cli/open.h"

/* clang-format off */
#define FILTER_FLAGS \
    {"host", 'H', "HOST", "Only snapshots of this host"}, \
    {"user", 0, "NAME", "Only snapshots that this member signed"}, \
    {"path", 0, "PATH", "Only snapshots of this path"}, \
    {"tag", 0, "TAG[,TAG]", "Only snapshots with these tags"}, \
    {"before", 0, "TIME", "Only snapshots made before this time"}, \
    {"after", 0, "TIME", "Only snapshots made at or after this time"}
/* clang-format on */
/* The flag of `snapshots` is --deleted. This one cannot be mistaken for restore's --delete. */
#define FROM_DELETED_FLAG                                                                                    \
    { "from-deleted", 0, NULL, "Choose among the snapshots that are deleted and kept" }

typedef struct {
    reed_filter filter; /* it borrows the lists below */
    strings hosts, users, paths, tags;
} filter_flags;
void filter_flags_free(filter_flags *flags);
/* From those flags, and from --vault. */
STATUS read_filter(const invocation *call, filter_flags *out);

DEFINE_OWNED(reed_snapshot, reed_snapshot_close)
/* `word` is SNAPSHOT[:PATH]. `path` gets what follows the colon, made absolute, and the caller frees it.
 * `inside` may be NULL; it leads on from PATH. */
STATUS open_snapshot(const invocation *call, reed_session *opened, const char *word, const char *inside,
                     reed_snapshot **out, char **path);
