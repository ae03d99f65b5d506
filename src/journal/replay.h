/* Bringing a catalog forward in one write transaction: by entries, or by an image and the entries after it.
 */
#pragma once

#include "journal/image.h"
#include "journal/rebase.h"

/* The caller sets the first three fields, and zeroes the rest. */
typedef struct {
    journal *journal;
    db *conn;
    journal_position position;

    status_saved trouble; /* why the last entry of the listing was not reached, if it was not */
    bool has_left_gap;    /* the trouble is an entry that cannot be read, and not one that does not follow */
    bool has_changed;
    outbox_rebase rebase;
} journal_replay;
void journal_replay_free(journal_replay *replay);

/* Applies the entries after the position, up to the listing's newest. */
STATUS replay_entries(journal_replay *replay, const entry_listing *listing);
/* Applies that entry, if it is the next. */
STATUS replay_one(journal_replay *replay, const journal_entry *e);
/* Replaces the catalog's contents with the newest usable image of that entry's line, and goes on from there.
 * The outbox is dropped, since there is no telling what the entries before the image did to it. */
STATUS replay_from_image(journal_replay *replay, const entry_listing *listing,
                         const stored_images *checkpoints, const journal_entry *newest);
/* Applies the outbox again and commits, if anything was changed. */
STATUS replay_commit(journal_replay *replay);
