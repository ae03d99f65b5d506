/* Walks the paths of a plan in name order, from the root down, and applies the exclusions. */
#pragma once

#include "client/backup/sources/files/scan_plan.h"

/* An open directory, which stays so while a file in it waits to be read. */
typedef struct {
    atomic_uint references;
    int fd;
    bool lacks_inode_flags; /* its file system has none, so its files need not be asked for theirs */
} shared_directory;
void shared_directory_drop(shared_directory *directory);

typedef struct {
    shared_directory *parent;
    const char *name;      /* in the snapshot; empty for the root */
    const char *disk_name; /* in the parent. NULL for a directory that is made up to hold the path of --as */
    const char *path;      /* in the snapshot */
    struct stat st;
    visible_flags visible;
    bool is_start;        /* it is one of the plan's paths */
    int fd;               /* of a directory, if it can be read; otherwise -1 */
    uint32_t inode_flags; /* of a directory that can be read */
    uint32_t marks;       /* of a directory, as far as they are known before it is walked */
} scan_item;

/* Such a device is saved as a file with its contents. */
static inline bool is_named_block_device(const scan_item *item) {
    return S_ISBLK(item->st.st_mode) && item->is_start;
}
/* Opens a file or a block device to read it. Returns -1 with errno set. */
int scan_item_open(const scan_item *item);
/* Reports that the item is skipped for the reason in errno. `report` may be NULL. */
void report_unreadable_item(backup_report *report, const scan_item *item);

typedef struct {
    status (*visit)(void *context, const scan_item *item);
    /* In place of `visit`, for a name that cannot be looked at. It may be NULL. */
    status (*skip)(void *context, const scan_item *item);
    /* After all that is in a directory. `partial` says whether it held anything that neither of those got. */
    status (*leave)(void *context, bool partial);
    void *context;
    backup_report *report; /* where problems are counted; NULL to keep quiet about them */
} scan_visitor;

STATUS scan_run(const scan_plan *plan, const scan_visitor *visitor);
