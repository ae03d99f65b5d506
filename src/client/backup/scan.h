/* Walks the sources of a backup in name order, from the root down, and applies the exclusions. */
#pragma once

#include "client/backup/backup.h"

#include <sys/stat.h>

/* An open directory, which stays so while a file in it waits to be read. */
typedef struct {
    atomic_uint references;
    int fd;
} folder;
void folder_drop(folder *f);

typedef struct {
    folder *parent;
    const char *name; /* empty for the root */
    const char *path;
    struct stat st;
    bool named; /* on the command line */
    int fd;     /* of a directory, if it can be read; otherwise -1 */
} scan_item;

typedef struct {
    status (*visit)(void *context, const scan_item *item);
    status (*leave)(void *context); /* after all that is in a directory */
    void *context;
    backup_report *report; /* where problems are counted; NULL to keep quiet about them */
} scan_visitor;

typedef struct {
    const backup_options *options;
    strings paths;        /* absolute, in the order of the walk */
    strings followed;     /* those of them that are links, and are followed */
    VEC(struct stat) own; /* reed's own directories, which are left out */
    uint64_t unusable;
} scan_plan;
void scan_plan_free(scan_plan *p);
/* Warns of each source that is missing or excluded, and fails if none is left. */
STATUS scan_prepare(const backup_options *options, scan_plan *out);
/* Leaves out what is in the repository and in the cache, which the backup itself changes. */
void scan_leave_out_own(scan_plan *plan, const session *s);
STATUS scan_run(const scan_plan *plan, const scan_visitor *visitor);

/* Warns that the path is not backed up, with the text of errno. `report` may be NULL. */
void report_skipped(backup_report *report, const char *path);
