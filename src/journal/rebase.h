/* Keeping the outbox true while other writers' entries come in.
 *
 * A backup's uploads are applied to the catalog at once, and wait in its outbox until an entry takes them
 * along. So before another writer's entries are applied, the uploads are taken back. Afterwards they are
 * applied again under new serials, as far as they still hold. The backup finds out what was dropped when it
 * next refers to it. */
#pragma once

#include "base/idmap.h"
#include "journal/change.h"
#include "journal/internal.h"

typedef struct {
    change change;      /* an upload, or the note of a deletion */
    bool is_entered;    /* an entry has this very upload */
    bool blob_is_taken; /* an entry has named its blob, or the store has lost it */
} pending_change;

typedef struct {
    buf encoded;
    VEC(pending_change) pending;
    idmap by_key;        /* each pending upload, by its tag and by its blob's name */
    int64_t base;        /* the serials above it were the outbox's */
    serials outdated;    /* the vaults whose keys the entries have outdated */
    strings stale_blobs; /* dropped for being sealed to such a key or an old one, or for a wrapped package */
} outbox_rebase;
void outbox_rebase_free(outbox_rebase *rebase);

/* All of these run in one write transaction, in this order. */

/* Takes the outbox's changes back, and empties it. `rebase` starts zeroed. */
STATUS rebase_begin(db *conn, const journal_position *position, outbox_rebase *rebase);
/* Finds out whether the store still has the outbox's blobs. It is optional. */
STATUS rebase_verify_blobs(const journal *j, outbox_rebase *rebase, bool *any_lost);
/* For each change that is applied meanwhile. */
void rebase_note(outbox_rebase *rebase, const change *applied);
/* Applies what still holds, after `position`, and refills the outbox. The caller writes the position. */
STATUS rebase_finish(db *conn, journal_position *position, outbox_rebase *rebase);

/* After the commit: whoever has lost their right could open those packs, so they do not wait for a prune. */
void rebase_delete_stale_blobs(const journal *j, const outbox_rebase *rebase);
