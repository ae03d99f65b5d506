/* Listing snapshots, choosing among them, and opening one. */
#pragma once

#include "session.h"

/* A snapshot passes if it has one of the hosts, one of the users, all of the paths, all tags of one
 * comma-separated item of `tags`, and a time in the range. An empty list lets all pass. */
typedef struct {
    size_t struct_size;
    const char *vault; /* by default all of the member's; but "latest" then means the default vault */
    reed_strings hosts, users, paths, tags;
    /* Chooses among the snapshots that are deleted and kept, in place of the others. That takes the right to
     * forget. */
    bool deleted;
    bool has_after, has_before;
    int64_t after, before; /* seconds since 1970. `after` is part of the range, and `before` is not */
} reed_filter;

/* How a snapshot or a vault was deleted, as the server says. */
typedef struct {
    const char *by;
    reed_time time;
    reed_time until; /* it is kept that long, and longer while it is held */
    bool expired;    /* so it cannot be brought back */
} reed_deletion;

typedef struct {
    const char *by;
    bool by_admin; /* so only an admin releases it */
    reed_time time;
    const char *reason; /* it may be empty */
} reed_hold_info;

/* What is known about a snapshot. */
typedef struct {
    reed_id id;
    const char *vault;
    const char *user;   /* the member who signed it */
    reed_time time;     /* when it was made, as its signer says */
    reed_time received; /* when it was committed, as the server says */
    uint32_t epoch;     /* of the vault's keys when it was signed */
    /* A snapshot may stand in for an earlier one, as after a change of tags. From format 2 on, `user` and
     * `received` are then the original's. Where no vault was named, `user` is so only if an admin or the
     * caller signed it. These two are always its own. */
    const char *signer;
    reed_time committed;
    bool has_utc_offset; /* format 1 records none */
    int32_t utc_offset;  /* of the zone in which it was made, in seconds east of Greenwich */
    bool incomplete;     /* its backup reported a problem. Format 1 does not record that */

    /* The rest is sealed. If the member cannot read the vault, or this part is damaged, `has_summary` is
     * false, and the texts and lists are empty. */
    bool has_summary;
    const char *host;
    reed_strings paths, tags;
    uint64_t files, directories;
    uint64_t bytes;            /* the sum of the files' sizes */
    uint64_t problems;         /* that its backup reported; reed_list_omissions names the paths */
    const char *job;           /* empty if it has none */
    const char *first_made_by; /* who made the snapshot that it was copied or imported from, or empty */

    const reed_deletion *deletion; /* NULL unless it is deleted, by itself or with its vault */
    /* Listing, forgetting, holding and undeleting give these, but never to a guest. */
    const reed_hold_info *const *holds;
    size_t hold_count;

    /* These are sealed too. Like `first_made_by`, they are the signer's word. */
    const reed_id *original;  /* the snapshot that it was copied or imported from, or NULL */
    bool is_from_restic;      /* so that is restic's id */
    const char *rewritten_by; /* who last took files out of it, or empty */
} reed_snapshot_info;

/* A snapshot that the member can read. */
typedef struct reed_snapshot reed_snapshot;

/* `name` is "latest", an id in hex, or a prefix of one. "latest" fails while a snapshot of the vault is
 * damaged, since that one may be the latest. */
REED_CHECK reed_status reed_snapshot_open(reed_operation *operation, reed_session *session, const char *name,
                                          const reed_filter *filter, reed_snapshot **out);
/* Accepts NULL. */
void reed_snapshot_close(reed_snapshot *snapshot);
reed_id reed_snapshot_id(const reed_snapshot *snapshot);
REED_CHECK reed_status reed_snapshot_get_info(reed_operation *operation, reed_snapshot *snapshot,
                                              reed_snapshot_info **out);

/* What follows a callback that is given one item of a long list. It is REED_NEXT_CONTINUE unless the callback
 * changes it. A callback that fails ends the call too, which then returns the callback's status.
 *
 * Such a callback runs on the thread that called the library. It may make calls on the same session, but must
 * not close what the outer call is using. What it is given is valid only until it returns. */
typedef enum {
    REED_NEXT_CONTINUE = 0,
    REED_NEXT_SKIP = 1, /* in reed_walk and reed_find: leave out all that is below this directory */
    REED_NEXT_STOP = 2, /* end the call now. That is no error */
} reed_next;

typedef reed_status reed_snapshot_callback(void *context, const reed_snapshot_info *snapshot,
                                           reed_next *next);

typedef struct {
    size_t struct_size;
    const reed_filter *filter;
    /* Only the snapshots that one of these fits: "latest", an id, or a prefix, which may fit several. Here
     * "latest" is that of all the listed vaults, and fits nothing if they are empty. */
    reed_strings names;
    /* Only this many of the latest of each vault, signer, host and set of paths. By default all. */
    uint64_t latest;
} reed_snapshot_list_options;

typedef struct {
    uint64_t listed;
    uint64_t damaged; /* vaults and snapshots that are damaged or forged. Each caused a warning */
} reed_snapshot_list_result;

/* Gives the snapshots of the vaults that the member can read, oldest first. Deleted ones are those of the
 * vaults that the member looks after.
 *
 * If some are damaged, it lists the others and then returns REED_ERR_DAMAGED. There is a result whenever the
 * listing began, whatever the status. */
REED_CHECK reed_status reed_snapshot_list(reed_operation *operation, reed_session *session,
                                          reed_snapshot_callback *on_snapshot, void *context,
                                          const reed_snapshot_list_options *options,
                                          reed_snapshot_list_result **out);

typedef enum {
    REED_OMISSION_SKIPPED = 0,  /* it could not be read or stored, and is not in the snapshot */
    REED_OMISSION_UNLISTED = 1, /* a directory that is there, but whose entries could not be listed */
    REED_OMISSION_CHANGED = 2,  /* a file that is there, but changed while it was read */
    REED_OMISSION_SOURCE = 3,   /* it was named as a source, but was missing, unreadable or excluded */
    REED_OMISSION_MORE = 4,     /* a directory in which more was skipped than the snapshot names */
} reed_omission_kind;

typedef struct {
    reed_omission_kind kind;
    const char *path;
} reed_omission;

typedef reed_status reed_omission_callback(void *context, const reed_omission *omission, reed_next *next);

typedef struct {
    uint64_t omissions;     /* that the callback was given */
    uint64_t damaged_paths; /* how often something could not be read */
} reed_omission_result;

/* Gives what the backup was asked to save at or below `path`, and did not save whole. NULL stands for "/".
 * What was excluded is not given. It fails for a snapshot that was made in format 1, which has no such
 * record.
 *
 * After damage it goes on, and then returns REED_ERR_DAMAGED. There is a result whenever the path was found.
 */
REED_CHECK reed_status reed_list_omissions(reed_operation *operation, reed_snapshot *snapshot,
                                           const char *path, reed_omission_callback *on_omission,
                                           void *context, reed_omission_result **out);
