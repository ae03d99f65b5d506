/* Finds the markers of --exclude-if-present and --exclude-caches among the members of an archive. */
#pragma once

#include "catalog/diskmap.h"
#include "client/backup/sources/exclusions.h"
#include "client/backup/sources/tar/member.h"

typedef struct {
    marker_list wanted;
    size_t longest_header;
    diskmap starts;      /* from the path of a file to its first bytes, if they match a header */
    diskmap candidates;  /* from a path with a marker's name to "1" if it is a marker, or else to nothing */
    diskmap directories; /* those that hold a marker, once tar_markers_finish has run */
    uint64_t count;      /* of those directories */
} tar_markers;
STATUS tar_markers_init(tar_markers *markers, const backup_options *options);
void tar_markers_free(tar_markers *markers);

/* Takes each member in turn, before its contents are read. The first `root_length` bytes of its path are
 * not the archive's. */
STATUS tar_markers_add_member(tar_markers *markers, tar_input *in, const tar_member *m, size_t root_length);
/* After the last member, because a later one with the same path replaces a marker. */
STATUS tar_markers_finish(tar_markers *markers);
/* Replaces `path` with that of the next marker. Start with an empty one. */
STATUS tar_markers_next(tar_markers *markers, buf *path, bool *found);
/* Whether the path lies in a marked directory, and neither is its marker nor lies beneath that. */
STATUS tar_markers_exclude(tar_markers *markers, span path, bool *excluded);
