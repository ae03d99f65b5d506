/* Restoring a tree into a directory. Every file is reached through a descriptor of its parent and no link
 * is followed, so nothing is written outside the target, whatever the snapshot or the target holds. */
#pragma once

#include "base/pattern.h"
#include "client/read/walk.h"

typedef enum { OVERWRITE_ALWAYS, OVERWRITE_IF_CHANGED, OVERWRITE_NEVER, OVERWRITE_IF_NEWER } overwrite_mode;

typedef struct {
    const char *target;
    patterns includes, excludes; /* matched against paths below the start */
    overwrite_mode overwrite;
    bool verify, dry_run;
    bool whole;           /* the start is the snapshot's root, whose attributes the target does not take */
    uint64_t total_bytes; /* 0 if unknown, as it is when patterns choose among the files */
    /* With these set, what the snapshot lacks is deleted at and below the paths that it saved: */
    const strings *saved_paths;
    const char *start_path;
} restore_options;

/* Whether a file that is left alone may differ from the snapshot's. */
static inline bool restore_spares_others(const restore_options *options) {
    return options->overwrite == OVERWRITE_NEVER || options->overwrite == OVERWRITE_IF_NEWER;
}

typedef struct {
    _Atomic uint64_t files, directories, bytes, skipped, deleted;
    _Atomic uint64_t damaged, failed; /* each cost a warning that names the file */
    strings hurt;                     /* the first of the damaged ones */
} restore_report;
void restore_report_free(restore_report *r);

/* OK also if some files were hurt: the report counts them. */
STATUS restore_tree(vault *v, const node *start, const restore_options *options, restore_report *report);

/* Whether the filters take this path, and whether they may take something below it. */
bool restore_selects(const restore_options *options, const walk_step *step, bool *below);
bool restore_takes_path(const restore_options *options, const char *path, bool *below);
/* Deletes what the snapshot's directories lack. */
STATUS restore_purge(vault *v, const node *start, const restore_options *options, restore_report *report);
/* Reads the restored files back and compares them with the snapshot. */
STATUS restore_verify(vault *v, const node *start, const restore_options *options, restore_report *report);
