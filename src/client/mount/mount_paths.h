/* What the paths of a mount name: /VAULT/ID/..., with a bounded memory of the entries that were seen. */
#pragma once

#include "base/text.h"
#include "client/read/history.h"
#include "client/read/object_reader.h"
#include "client/read/window.h"

typedef struct {
    history *snapshots;
    const history_filter *filter;
    double loaded_at;        /* when the snapshots were last listed, on the monotonic clock */
    idmap nodes;             /* the entries that were seen, by the hash of the path */
    size_t node_bytes;       /* how much memory they take */
    diskmap directory_paths; /* from a snapshot's directory object to the one path that may have it */
} mount_paths;
void mount_paths_free(mount_paths *m);

/* What a path leads to. It holds until the next mount_resolve. */
typedef struct {
    vault *v;                 /* NULL at the top */
    const history_item *item; /* NULL at the top and at a vault */
    const node *n;            /* NULL unless the path leads into a snapshot */
    bool is_latest;           /* the path is that of the link to `item` */
} mount_place;

/* With `opened`, also opens the file there. */
STATUS mount_resolve(mount_paths *m, const char *path, mount_place *out, window *opened);
/* For a place in a snapshot. */
STATUS mount_open_directory(mount_paths *m, const mount_place *place, span path, object_reader *objects,
                            directory_cursor *cursor);
/* For a place above the snapshots. Appends the names in it. */
STATUS mount_list_top(mount_paths *m, const mount_place *place, strings *names);
/* Spares a lookup for an entry that was just listed. */
void mount_expect(mount_paths *m, span path, const entry *e);
/* The start of the id, or all of it if another snapshot of the vault starts alike. */
phrase mount_snapshot_name(const mount_paths *m, const history_item *item);
