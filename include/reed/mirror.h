/* Mirrors: second copies of a repository's stores. To read one, give its address to reed_open. */
#pragma once

#include "session.h"

typedef struct {
    size_t struct_size;
    /* The fraction of the mirror's snapshots, of its vaults and of its data that one update may delete, in
     * parts per million. By default a quarter. */
    bool has_max_deleted;
    bool verify; /* also read all that the mirror holds, and replace what is missing or damaged */
    uint32_t max_deleted;
} reed_mirror_options;

/* How much of something an update takes from the mirror. This is a value type, which never changes. */
typedef struct {
    uint64_t deleted, of;
} reed_mirror_fraction;

typedef struct {
    const char *address; /* a directory is given as an absolute path */
    uint64_t entry;      /* of the journal, as of which the mirror now is; 0 if it has none yet */
    reed_time time;      /* at which the live repository was in that state */
    bool changed;        /* it has moved on to a later entry */
    bool stopped;        /* by `max_deleted` */
    uint64_t files_copied, bytes_copied;
    uint64_t files_removed, bytes_removed;
    uint64_t files_set_aside; /* the source has lost them, so the mirror keeps them under damaged/ */
    uint64_t files_damaged;   /* the source has no good copy, so they were not copied */
    /* What `max_deleted` was held against. The last is in bytes, and all zero unless a snapshot has gone. */
    reed_mirror_fraction snapshots, vaults, data;
} reed_mirror_result;

/* Makes or updates the mirror in `store`, which is a directory or a store's URL, and is empty at first. After
 * REED_OK, the mirror by itself restores all that the repository had as of one entry.
 *
 * `login` names the repository's directory or store, and not a server. No passphrase is asked for, and an
 * identity serves only to find the address. A repository of release 1.0 gets its journal first, as by any
 * write.
 *
 * It returns the result also with REED_ERR_DAMAGED if the source has damaged data, and with REED_ERR_FAILED
 * if `max_deleted` has stopped it. */
REED_CHECK reed_status reed_mirror(reed_operation *operation, const reed_open_options *login,
                                   const char *store, const reed_mirror_options *options,
                                   reed_mirror_result **out);

/* Takes a mirror out of the repository's status. The mirror itself is not touched, and need not exist. */
REED_CHECK reed_status reed_mirror_drop(reed_operation *operation, const reed_open_options *login,
                                        const char *store);
