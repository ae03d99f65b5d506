/* The snapshots of one or more vaults: verified, in order of time, with their summaries on demand. */
#pragma once

#include "client/vault.h"

typedef struct {
    vault *v;
    snapshot root;
    bool opened; /* false if the member cannot read it, it is damaged, or nobody asked */
    summary about;
} history_item;

typedef struct {
    vaults vaults;
    VEC(history_item) items;
    size_t damaged; /* vaults and snapshots that did not verify or open; each cost a warning */
} history;
void history_free(history *h);

/* Of the named vault, or with NULL of all on which the member has the right. */
STATUS history_load(session *s, const char *vault_name, bool (*right)(const record *, const member *),
                    history *out);
/* Adds the snapshots of a vault that the caller keeps. */
STATUS history_add(history *h, vault *v);
/* Opens the summaries of all that the member can read. */
STATUS history_open_all(history *h);
STATUS history_open(history_item *item);

/* A snapshot passes if it has one of the hosts, all of the paths, and all tags of one comma-separated list.
 */
typedef struct {
    strings hosts, paths, tags;
} history_filter;
void history_filter_free(history_filter *f);
STATUS history_narrow(history *h, const history_filter *f);
bool has_tags(const summary *about, const strings *lists);

/* By "latest", an id or a unique prefix. */
STATUS history_find(const history *h, const char *name, history_item **out);

label host_label(const session *s, const char *host);
label paths_label(const session *s, const strings *sorted_paths);
