/* The two halves of catching up, for a writer that holds the catalog's write turn through both. */
#pragma once

#include "journal/image.h"

typedef struct {
    journal_position from; /* what the store was held against */
    entry_listing listing;
    stored_images checkpoints; /* listed only if the catalog may have to start anew */
    bool is_current;           /* the store's newest entry is the catalog's last, or neither has any */
    bool has_own;              /* the store has that entry, whatever follows it */
} journal_news;
void journal_news_free(journal_news *news);

/* How hard to look. */
typedef enum {
    LOOK_TO_READ, /* trusts that the catalog's last entry is the store's, if this process has seen that before
                   */
    LOOK_TO_WRITE,   /* makes sure of it */
    LOOK_AFTER_LOSS, /* and knows that there is a next one, even if a listing does not show it yet */
} look_purpose;

/* Uses only the store. */
STATUS journal_look(journal *j, const journal_position *position, look_purpose purpose, journal_news *news);
/* Applies the news, and commits. A journal that is broken is no failure; see journal_require_unbroken. */
STATUS journal_follow(journal *j, db *conn, journal_news *news);

/* The same for one entry that has been read. It does nothing unless that is the next of the line, and can be
 * applied. */
STATUS journal_follow_entry(journal *j, db *conn, const journal_entry *e, bool *has_applied);

/* Notes that the store's newest entry is this one, just now. */
void journal_note_newest(journal *j, const journal_position *position);
/* Whether that was last noted of an entry of this line. */
bool journal_has_seen_line(journal *j, journal_line line);
/* How many seconds ago that was last noted of this entry; infinite if it never was. */
double journal_newest_age(journal *j, const digest *hash);
