/* What the files of the access log's writer share. */
#pragma once

#include "journal/turn.h"
#include "server/access_log/counter.h"
#include "server/access_log/log.h"
#include "server/access_log/tree_index.h"

struct access_log {
    key_view *keys;
    const sign_pair *key;
    uint32_t slot;
    int64_t keep_seconds;
    tree_index trees;

    /* Held while a draft is put, so that an earlier revision never lands after a later one. It is taken
     * before `lock`. */
    pthread_mutex_t saving;
    bool has_draft; /* the store may have one of the open tally */

    pthread_mutex_t lock; /* of all below. Whoever holds it waits for nothing */
    access_counter open;
    bool is_dirty;       /* its draft lacks something */
    access_tally closed; /* its tag is 0 unless it waits to be stored. Only the entering thread changes it */
    int64_t unsaved_since; /* 0 while the store takes drafts */
    /* The last batch that this process has entered. */
    uint32_t entered_number;
    digest entered_hash;
};

/* In batches.c. */

/* Without records. */
access_tally access_tally_new(const access_log *log);
/* Signs the encoded tally as the next batch, and adds that to the turn. The caller has set `tally`, and for
 * an expiry its two fields. It fills in the rest. */
STATUS add_batch(access_log *log, journal_turn *turn, access_batch *batch, digest *hash);
/* The same in a turn of its own. ERR_NOT_FOUND if the repository has no journal yet. */
STATUS enter_batch(access_log *log, span tally);
STATUS has_journal(const access_log *log, bool *has);
