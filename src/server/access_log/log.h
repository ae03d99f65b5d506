/* The access log of a running server: who got what, and who deleted what.
 *
 * A request only adds to a tally in memory. One thread saves that as a draft, and another closes it and
 * enters it as a batch, so that neither the store nor the journal ever holds up a read. */
#pragma once

#include "format/access_batch.h"
#include "server/repository.h"
#include "server/view.h"

typedef struct access_log access_log;

/* How often a draft is saved while requests come in, and while none do. */
enum { DRAFT_SECONDS = 2, IDLE_DRAFT_SECONDS = 600 };
/* A tally is closed this long after its first record. */
enum { TALLY_SECONDS = 900 };
/* A draft that has not been saved for this long has lost its server. */
enum { ABANDONED_SECONDS = 1800 };

/* The view and the key are borrowed. It touches no store yet. */
NONNULL access_log *access_log_open(key_view *keys, const sign_pair *key, uint32_t slot,
                                    int64_t keep_seconds);
void access_log_close(access_log *log);

/* Each runs on a thread of its own until the operation is cancelled. */
thread_work access_log_save_drafts, access_log_enter_batches;
/* Stores what is left, once those threads and all requests have ended. It works in a cancelled operation,
 * and gives up after a few seconds. */
void access_log_finish(access_log *log);

/* The steps of those threads. The first saves the open tally, whether or not that is due. */
STATUS access_log_save(access_log *log);
/* Closes the open tally if it has records, and enters it. If only its draft can be stored, that is left for
 * access_log_tidy. After a failure the tally stays in memory. */
STATUS access_log_enter(access_log *log);
/* Enters the drafts that were abandoned by `now`, and expires the batches that are too old by then. */
STATUS access_log_tidy(access_log *log, int64_t now);

/* For a reader: appends the encoded tallies that are in memory to a blob_list's bytes. Returns since when
 * the store has refused drafts, or 0. */
int64_t access_log_peek(access_log *log, buf *tallies);
