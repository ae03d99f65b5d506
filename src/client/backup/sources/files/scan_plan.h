/* The paths at which a backup of files starts. Each one that the user named is saved, or counts as a problem.
 */
#pragma once

#include "client/backup/report.h"
#include "client/backup/sources/exclusions.h"
#include "client/own.h"

typedef struct {
    const backup_options *options;
    strings paths;    /* absolute, as they are recorded, in the order of the walk */
    strings followed; /* those of them that are links, and are followed */
    strings matched;  /* those of them that only a wildcard named, sorted */
    strings missing;  /* those that were asked for, and are not among them */
    char *real_path;  /* with --as, where the one path is on disk */
    marker_list markers;
    bool knows_own;
    own_directories own;   /* which are left out */
    backup_report skipped; /* its problems are the paths that were named, but are not saved */
} scan_plan;
void scan_plan_free(scan_plan *plan);

/* Reports each path that is missing or excluded, and fails if none is left. */
STATUS scan_plan_make(const backup_options *options, scan_plan *out);
/* Leaves out what is in the repository and in the cache, which the backup itself changes. Only the first call
 * has an effect. */
void scan_plan_leave_out_own(scan_plan *plan, const session *s);
/* False if only a wildcard in a list of files named it, so that it may be left out like any other file. */
bool scan_plan_was_named(const scan_plan *plan, const char *path);
