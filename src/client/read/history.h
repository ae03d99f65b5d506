/* The snapshots of one or more vaults: verified, in order of time, with their summaries on demand. */
#pragma once

#include "client/vault.h"

typedef struct {
    vault *v;
    snapshot root;
    bool opened; /* false if the member cannot read it, it is damaged, or nobody asked */
    summary about;
    bool has_rival; /* its host may be that of another member than its signer */
    uint32_t rival; /* that member's entry */
} history_item;

typedef struct {
    vaults vaults;
    VEC(history_item) items;
    size_t damaged; /* vaults and snapshots that did not verify or open; each cost a warning */
    digests filtered_out;
    bool narrowed_by_host;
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

/* Of snapshot_moment, so that a writer who cannot read does not get to slip a snapshot in. */
typedef struct {
    bool has_start, has_end;
    int64_t start, end; /* the start is part of the range, and the end is not */
} time_range;
bool time_range_has(const time_range *range, const snapshot *s);

/* A snapshot passes if it has one of the hosts, one of the signers, all of the paths, all tags of one
 * comma-separated list, and a time in the range. */
typedef struct {
    strings hosts, users, paths, tags;
    time_range range;
} history_filter;
void history_filter_free(history_filter *f);
/* Fails if it names someone who has never been a member. */
STATUS history_filter_check(const history_filter *f, const session *s);
STATUS history_narrow(history *h, const history_filter *f);
bool has_tags(const summary *about, const strings *lists);

/* By "latest", an id or a unique prefix. */
STATUS history_find(const history *h, const char *name, history_item **out);
/* The same, but a prefix may fit several. Sets marked[i] for each item i that the name fits. */
STATUS history_mark(const history *h, const char *name, bool *marked);

label host_label(const session *s, const char *host);
label paths_label(const session *s, const strings *sorted_paths);
