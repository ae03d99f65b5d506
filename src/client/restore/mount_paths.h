/* What the paths of a mount name: /VAULT/ID/..., with a bounded memory of the entries that were seen. */
#pragma once

#include "base/text.h"
#include "client/read/history.h"
#include "client/read/window.h"

typedef struct {
    history *h;
    const history_filter *filter;
    double loaded;
    idmap nodes; /* by the hash of the path */
    size_t remembered;
    diskmap homes; /* from a snapshot's directory object to the one path that may have it */
} mount_paths;
void mount_paths_free(mount_paths *m);

/* Above the snapshots `n` is NULL, and at the top `v` is too. It holds until the next mount_resolve. */
typedef struct {
    vault *v;
    const history_item *item;
    const node *n;
    bool is_latest;
} mount_place;

/* With `opened`, also opens the file there. */
STATUS mount_resolve(mount_paths *m, const char *path, mount_place *out, window *opened);
/* Of a place in a snapshot. */
STATUS mount_open_directory(mount_paths *m, const mount_place *p, span path, source *src,
                            directory_cursor *c);
/* Of a place above the snapshots. */
STATUS mount_list_top(mount_paths *m, const mount_place *p, strings *names);
/* Spares a lookup for an entry that was just listed. */
void mount_expect(mount_paths *m, span path, const entry *e);
/* The start of the id, or all of it if another snapshot of the vault starts alike. */
phrase mount_snapshot_name(const mount_paths *m, const history_item *item);
