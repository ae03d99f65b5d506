/* The paths that a backup is to save. Each one that the user named is saved, or counts as a problem. */
#pragma once

#include "client/backup/markers.h"
#include "client/own.h"

typedef struct {
    const backup_options *options;
    strings paths;    /* absolute, as they are recorded, in the order of the walk */
    strings followed; /* those of them that are links, and are followed */
    strings matched;  /* those of them that only a wildcard named, sorted */
    char *real_path;  /* with --as, where the one source is on disk */
    marker_list markers;
    own_directories own; /* which are left out */
    uint64_t unusable;   /* sources that are not saved; each cost a warning */
} scan_plan;
void scan_plan_free(scan_plan *p);

/* Warns of each source that is missing or excluded, and fails if none is left. */
STATUS scan_prepare(const backup_options *options, scan_plan *out);
/* Leaves out what is in the repository and in the cache, which the backup itself changes. */
void scan_leave_out_own(scan_plan *plan, const session *s);
/* False if only a wildcard in a list of files named it, so that it may be left out like any other file. */
bool source_was_named(const scan_plan *plan, const char *path);
/* The exclusions that apply at and below a source. Naming a source overrides the patterns that match a
 * directory above it. The list borrows its patterns, and the caller frees `at`. */
patterns exclusions_for(const backup_options *options, const char *source_path);
