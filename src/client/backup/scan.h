/* Walks the sources of a backup in name order, from the root down, and applies the exclusions. */
#pragma once

#include "client/backup/sources.h"

/* An open directory, which stays so while a file in it waits to be read. */
typedef struct {
    atomic_uint references;
    int fd;
} folder;
void folder_drop(folder *f);

typedef struct {
    folder *parent;
    const char *name;      /* in the snapshot; empty for the root */
    const char *disk_name; /* in the parent. NULL for a directory that is made up to hold the path of --as */
    const char *path;      /* in the snapshot */
    struct stat st;
    bool named;     /* as a source */
    int fd;         /* of a directory, if it can be read; otherwise -1 */
    uint32_t marks; /* of a directory, as far as they are known before it is walked */
} scan_item;

typedef struct {
    status (*visit)(void *context, const scan_item *item);
    /* After all that is in a directory. `partial` says whether anything in it was left out. */
    status (*leave)(void *context, bool partial);
    void *context;
    backup_report *report; /* where problems are counted; NULL to keep quiet about them */
} scan_visitor;

STATUS scan_run(const scan_plan *plan, const scan_visitor *visitor);

/* Opens a file to read it. That never blocks on a FIFO, but waits while another process gives up a lease on
 * the file. Returns -1 with errno set. */
int open_to_read(int directory, const char *name, int flags);
/* Warns that the path is not backed up, with the text of errno. `report` may be NULL. */
void report_skipped(backup_report *report, const char *path);
