/* What a restore may touch: the paths that the user selected, among those that the backup saved. */
#pragma once

#include "client/restore/restore.h"

#include <sys/stat.h>

typedef struct {
    const restore_options *options;
    bool *includes_used, *excludes_used; /* for each pattern, whether it has matched a path yet */
} restore_scope;
restore_scope restore_scope_new(const restore_options *options);
void restore_scope_free(restore_scope *s);

/* Walks the snapshot with the paths that the scope expects, which are those below the target. */
STATUS walk_from_start(object_reader *objects, const node *start, const tree_visitor *visitor);

/* Whether the patterns select this path. `may_select_below` is also true if they select the path itself. */
bool scope_selects_path(restore_scope *s, const char *path, bool *may_select_below);
/* The same for a step of a walk. It keeps the walk out of a directory in which nothing can be selected. */
bool scope_selects(restore_scope *s, walk_step *step);
/* Warns of each pattern that has matched nothing, and lists it in the report. */
void scope_report_unmatched(const restore_scope *s, restore_report *report);

/* False for a directory above the saved paths, or made up for a stream or an archive. */
bool scope_directory_was_saved(const restore_scope *s, const walk_step *step);
/* Whether the start lies below one of the saved paths, rather than being one or above them. */
bool scope_start_is_in_saved_directory(const restore_scope *s);
/* Whether a symbolic link that has this directory's name in the target is followed, rather than replaced. */
bool scope_follows_link(const restore_scope *s, const walk_step *step);
/* Whether --overwrite leaves what is on disk in the place of this entry. */
bool scope_keeps_existing(const restore_options *options, const entry *e, const struct stat *existing);
