/* Finds the markers of --exclude-if-present and --exclude-caches among the members of an archive. */
#pragma once

#include "base/diskmap.h"
#include "client/backup/markers.h"
#include "client/backup/tar_member.h"

typedef struct {
    marker_list wanted;
    size_t longest_header;
    diskmap starts;      /* from the path of a file to its first bytes, if they match a header */
    diskmap candidates;  /* from a path with a marker's name to "1" if it is a marker, or else to nothing */
    diskmap directories; /* those that hold a marker, once tar_markers_settle has run */
    uint64_t count;      /* of those directories */
} tar_markers;
STATUS tar_markers_init(tar_markers *t, const backup_options *options);
void tar_markers_free(tar_markers *t);

/* Takes each member in turn, before its contents are read. The first `root_length` bytes of its path are
 * not the archive's. */
STATUS tar_markers_see(tar_markers *t, tar_input *in, const tar_member *m, size_t root_length);
/* After the last member, because a later one with the same path replaces a marker. */
STATUS tar_markers_settle(tar_markers *t);
/* Replaces `path` with that of the next marker. Start with an empty one. */
STATUS tar_markers_next(tar_markers *t, buf *path, bool *found);
/* Whether the path lies in a marked directory, and neither is its marker nor lies beneath that. */
STATUS tar_markers_exclude(tar_markers *t, span path, bool *excluded);
