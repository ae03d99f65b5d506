/* Finding a sound place for each chunk of the packages that a vault is about to give up. A chunk that can be
 * read only from such a package is stored again. */
#pragma once

#include "client/backup/writer/pipeline.h"
#include "client/read/fetcher.h"
#include "client/upkeep/chunk_census.h"

/* The caller sets `v`, `token` and `report`, and leaves the rest zero. It may serve for several attempts. */
typedef struct {
    entry_consumer consumer;
    vault *v;
    run_token token;
    backup_report *report;

    diskmap *leaving;     /* the packages that are given up in this attempt */
    pthread_mutex_t lock; /* of `leaving` and the next two, while threads run */
    diskmap by_fingerprint;
    diskmap unread; /* the extents that were stored and have yet to be read back */
    fetcher *fetch;
    pipeline *pipeline;
    /* The signer and the uid of the last chunk that was stored, and how often they have changed. */
    uint64_t last_user;
    uint32_t user_changes;
} new_homes;
void new_homes_free(new_homes *homes);

/* If this works, new_homes_finish must follow. */
STATUS new_homes_begin(new_homes *homes, diskmap *leaving);
/* Reads the chunk, unless it has a home already. Chunks that are stored again keep this order. */
STATUS new_homes_seek(new_homes *homes, const extent *x, chunk_user user);
/* Waits for those, and reads back all that was stored. `result` is that of the calls since new_homes_begin.
 */
STATUS new_homes_finish(new_homes *homes, status result);

/* A place that was read and verified, outside the packages that are given up. */
STATUS new_homes_find(new_homes *homes, const digest *fingerprint, extent *out, bool *found);
