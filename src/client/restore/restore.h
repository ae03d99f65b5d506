/* Restoring a tree into a directory. A restore changes only what the snapshot saved and the user selected.
 * Every file is reached through a descriptor of its parent, and no link is followed out of the target, so
 * nothing outside it is written, whatever the snapshot or the target holds. */
#pragma once

#include "base/pattern.h"
#include "client/read/history.h"
#include "client/read/walk.h"

/* It borrows all that it refers to. */
typedef struct {
    const char *target;
    const char *start_path;      /* where the restore starts in the snapshot; "/" for all of it */
    patterns includes, excludes; /* matched against paths below the start */
    strings excluded_xattrs;     /* shell patterns for the names of attributes that are not set */
    reed_overwrite overwrite;
    bool delete_extra;   /* delete what the snapshot lacks, in the directories that it lists whole */
    bool no_owner;       /* what is restored belongs to whoever restores it */
    bool numeric_owner;  /* owners keep their numbers, whatever their names have here */
    bool no_inode_flags; /* none are set, and none are cleared */
    bool write_devices;  /* a file may be written onto the block device that has its name */
    bool verify, dry_run;

    /* restore_snapshot fills these in from the snapshot's summary. */
    const strings *saved_paths;
    bool records_inode_flags;  /* so a directory without one did not have it */
    bool parent_was_not_saved; /* of the start, by its mark. It is set only for `delete_extra` */
    uint64_t total_bytes;      /* 0 if unknown, as it is when patterns choose among the files */
} restore_options;

/* Whether a file that is left alone may differ from the snapshot's. */
static inline bool restore_keeps_different_files(const restore_options *options) {
    return options->overwrite == REED_OVERWRITE_NEVER || options->overwrite == REED_OVERWRITE_IF_NEWER;
}

static inline bool restore_starts_at_root(const restore_options *options) {
    return strcmp(options->start_path, "/") == 0;
}

typedef struct {
    _Atomic uint64_t files, directories, bytes, skipped, deleted;
    _Atomic uint64_t bytes_fetched; /* the rest of `bytes` came from older copies in the target */
    _Atomic uint64_t
        not_deleted; /* paths that stay, because the backup skipped them or may have left them out */
    _Atomic uint64_t attributes_lost; /* modes, times and attributes that the target refused */
    _Atomic uint64_t damaged, failed; /* an event names each of these */
    strings damaged_paths;            /* the first of the damaged ones */
    strings unmatched;                /* the patterns that matched nothing */
} restore_report;
void restore_report_free(restore_report *report);

/* The item's summary must be open. This is OK if the restore ran to its end, even if some files are not back.
 */
STATUS restore_snapshot(const history_item *item, const restore_options *options, restore_report *report);
/* Whether a restore that ran to its end did all that was asked. */
STATUS restore_outcome(const restore_options *options, const restore_report *report);
/* Whether it had patterns to include, and they selected nothing at all. */
bool restore_selected_nothing(const restore_options *options, const restore_report *report);
