/* Starting a line of the journal: the first one of a repository, or a new one after a recovery. */
#pragma once

#include "journal/change.h"
#include "journal/journal.h"

/* Where the store's journal ends. It is all zero if there is none. */
typedef struct {
    uint32_t number;     /* of the newest entry, whether or not it can be read */
    uint32_t generation; /* the highest that is known */
    digest hash;         /* of the newest entry that can be read */
} journal_end;
STATUS journal_find_end(journal *j, journal_end *out);

/* Enters the state that `conn` holds as the start of a line after that end, and commits the transaction. The
 * spare copies of its small files must be stored. ERR_EXISTS if anybody has entered anything since the end
 * was found. */
STATUS journal_start_line(journal *j, db *conn, journal_end after);
/* Deletes the images of earlier lines and of failed starts, and puts the reserve if it is missing. */
STATUS journal_tidy(journal *j);
/* The same, and it makes any checkpoint that a new line needs. */
STATUS journal_tidy_after_start(journal *j);

/* What the entries in a key store say about their repository. `found` is false if none can be read. */
typedef struct {
    bool found;
    digest repository;
    bool has_single_writer;
} journal_origin;
STATUS journal_identify(store *keys, journal_origin *out);

/* Visits the changes of every entry that can be read, in all lines and on both sides of a fork, oldest first.
 */
STATUS journal_each_change(journal *j, status (*visit)(void *context, uint32_t entry, const change *c),
                           void *context);
