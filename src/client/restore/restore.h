/* Restoring a tree into a directory. A restore changes only what the snapshot saved and the user selected.
 * Every file is reached through a descriptor of its parent, and no link is followed out of the target, so
 * nothing outside it is written, whatever the snapshot or the target holds. */
#pragma once

#include "base/pattern.h"
#include "client/read/walk.h"

typedef enum { OVERWRITE_ALWAYS, OVERWRITE_IF_CHANGED, OVERWRITE_NEVER, OVERWRITE_IF_NEWER } overwrite_mode;

typedef struct {
    const char *target;
    const char *start_path;      /* where the restore starts in the snapshot; "/" for all of it */
    const strings *saved_paths;  /* from the snapshot's summary */
    patterns includes, excludes; /* matched against paths below the start */
    strings excluded_xattrs;     /* shell patterns for the names of attributes that are not set */
    overwrite_mode overwrite;
    bool delete_extra;  /* delete what the snapshot lacks, in the directories that it lists whole */
    bool no_owner;      /* what is restored belongs to whoever restores it */
    bool write_devices; /* a file may be written onto the block device that has its name */
    bool verify, dry_run;
    uint64_t total_bytes; /* 0 if unknown, as it is when patterns choose among the files */
} restore_options;
void restore_options_free(restore_options *o);

/* Whether a file that is left alone may differ from the snapshot's. */
static inline bool restore_spares_others(const restore_options *options) {
    return options->overwrite == OVERWRITE_NEVER || options->overwrite == OVERWRITE_IF_NEWER;
}

typedef struct {
    _Atomic uint64_t files, directories, bytes, skipped, deleted;
    _Atomic uint64_t bytes_fetched; /* the rest of `bytes` came from older copies in the target */
    _Atomic uint64_t not_deleted; /* paths that stay, because the backup did not list their directory whole */
    _Atomic uint64_t attributes_lost; /* modes, times and attributes that the target refused */
    _Atomic uint64_t damaged, failed; /* each cost a warning that names the file */
    strings hurt;                     /* the first of the damaged ones */
    strings unmatched;                /* the patterns that matched nothing */
} restore_report;
void restore_report_free(restore_report *r);

/* OK also if some files were hurt: the report counts them. */
STATUS restore_tree(vault *v, const node *start, const restore_options *options, restore_report *report);
