/* The snapshots of one or more vaults: verified, in order of time, with their summaries on demand.
 *
 * A snapshot that does not verify is left out, with a warning, and counted as damaged. One of a newer format
 * is never left out: loading or opening it fails with ERR_NEWER, so nobody acts on a history that lacks it.
 */
#pragma once

#include "client/vault.h"

typedef struct {
    vault *v;
    snapshot root;
    bool opened; /* `summary` is set. If not, the member cannot read it, it is damaged, or nobody asked */
    summary summary;
    bool has_other_paths;    /* than the filter that is being applied asks for, so it need not be opened */
    bool host_is_disputed;   /* the host that it names may be another member's, and not its signer's */
    uint32_t other_claimant; /* that member's slot in the roster */
    /* It stands in for another member's on the word of a vault's owner, and that vault was not asked for. */
    bool first_signer_is_doubted;
    deletion_mark deletion; /* its own, or else its vault's */
    snapshot_holds holds;
} history_item;

typedef enum {
    LIVE_SNAPSHOTS, /* those that are not deleted, without a look at their holds. The others have those */
    LIVE_WITH_HOLDS,
    DELETED_SNAPSHOTS, /* those that can be undeleted, also in deleted vaults */
    ALL_SNAPSHOTS,     /* all that are not erased, so the expired ones too until a prune */
    ALL_AND_ERASED, /* for an admin to endorse. Those that are erased pass for deleted, and may not be whole
                     */
} history_scope;

typedef struct {
    history_scope scope; /* which the caller sets before loading */
    vaults vaults;
    VEC(history_item) items; /* oldest first */
    size_t damaged;          /* vaults and snapshots that did not verify or open; each cost a warning */
    digests filtered_out;    /* the ids of the snapshots that history_narrow removed */
    bool narrowed_by_host;
} history;
void history_free(history *h);

/* Such as may_read. */
typedef bool vault_right(const record *head, const member *m);

/* Loads the named vault, or with NULL all vaults on which the member has the right. */
STATUS history_load(session *s, const char *vault_name, vault_right *right, history *out);
/* Adds the snapshots of a vault that the caller keeps. */
STATUS history_add(history *h, vault *v);
/* ERR_NOT_FOUND unless the vault has that snapshot now, within the scope. */
STATUS require_not_forgotten(vault *v, const digest *id, history_scope scope);
/* ERR_NOT_FOUND if its vault no longer has it. After a forget and a prune it only looks damaged. */
STATUS history_require_still_there(const history_item *item);
/* After ERR_DAMAGED in the item: that failure, or else this one again with its message. */
STATUS history_explain_damage(const history_item *item);
/* ERR_DAMAGED if a vault or a snapshot was left out, or could not be opened. */
STATUS history_require_undamaged(const history *h);

/* The label of the item's host, to compare with host_label. A guest lacks the secret of the stored labels,
 * and so gets one that is made from the summary, if that is open. */
label history_item_host(const history_item *item);
/* Whether the member may read the item's vault. */
bool history_item_is_readable(const history_item *item);
/* For a snapshot that stands in for another, the one who signed the original. */
const member *history_item_signer(const history_item *item);
/* Whose it is shown as: the same member, unless that is doubted, and then the one who really signed it. */
const member *history_item_user(const history_item *item);
/* For a snapshot that stands in for another, when the server received the original. */
static inline timestamp history_item_received(const history_item *item) {
    return snapshot_first_arrival(&item->root).received;
}
/* Its root directory, if there is such an item, and it is open and of that vault. Otherwise NULL. */
static inline const entry *history_item_root(const history_item *item, const vault *v) {
    return item && item->opened && item->v == v ? &item->summary.root : NULL;
}
/* Opens the item's summary. */
STATUS history_open(history_item *item);
/* Opens all the summaries that the member can read. One that is damaged costs a warning. */
STATUS history_open_all(history *h);

/* It applies to snapshot_moment, so a writer who cannot read cannot choose a range to appear in. */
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
    bool only_deleted; /* load_filtered_history makes this the history's scope */
} history_filter;
void history_filter_free(history_filter *filter);
/* Fails if it names someone who has never been a member. */
STATUS history_filter_check(const history_filter *filter, const session *s);
/* Removes the snapshots that do not pass. */
STATUS history_narrow(history *h, const history_filter *filter);
/* Whether it has every tag of a comma-separated list. A list without a tag, such as "" or ",", stands for a
 * snapshot without tags. */
bool summary_has_tags(const summary *s, const char *list);

#define LATEST_NAME "latest"
static inline bool is_latest_name(const char *name) {
    return strcmp(name, LATEST_NAME) == 0;
}

/* `name` is "latest", an id, or a prefix that fits only one id. */
STATUS history_find(const history *h, const char *name, history_item **out);
/* The same, but a prefix may fit several. Sets marked[i] for each item i that the name fits. */
STATUS history_mark(const history *h, const char *name, bool *marked);

/* The keyed hashes that stand for a host, a set of paths and a job in the part of a snapshot that is not
 * sealed. */
label host_label(const session *s, const char *host);
label paths_label(const session *s, const strings *sorted_paths);
label job_label(const session *s, const char *job);
