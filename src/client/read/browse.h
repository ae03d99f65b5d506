/* Listing and searching the entries of snapshots. Damage costs a warning, and the rest is still listed. */
#pragma once

#include "client/read/selection.h"
#include "client/read/walk.h"

typedef struct {
    /* It may clear `descend` to skip a directory. It must not fail with ERR_DAMAGED, which a walk takes for
     * damage at that path. */
    status (*visit)(void *context, const char *path, const entry *e, bool *descend);
    void *context;
    uint64_t damaged_paths; /* the calls below add to it */
} browser;

/* Warns with the status message, and counts the path. */
void browser_note_damage(browser *b, const char *path);
/* ERR_DAMAGED if something could not be listed. */
STATUS browser_require_undamaged(const browser *b);

/* Visits `start`, whose path is `path`, and what lies up to `max_depth` levels below it. 0 is no limit. */
STATUS browse_tree(browser *b, vault *v, const node *start, const char *path, size_t max_depth);
/* Visits the entries of one directory. Unless `after` is NULL, only those whose names sort after it. */
STATUS browse_directory(browser *b, vault *v, const entry *directory, const char *path, const char *after);

/* Loads `h`, and chooses the snapshots for a search: those named, or without names all that pass the filter.
 */
STATUS select_searched_snapshots(session *s, const char *vault_name, const history_filter *filter,
                                 const strings *names, history *h, history_choice *out);
