/* Ending the journal of stores from which the repository is moving.
 *
 * The last entry says so, and no catalog applies it. To every reader and writer the line is therefore broken
 * there, until a new one is started, in these stores or in a copy of them. */
#pragma once

#include "journal/entry.h"
#include "journal/journal.h"

/* Enters the outbox, and then that entry, unless it is there already. */
STATUS journal_close_line(journal *j);
/* Looks at the store's newest entry. `newest` is 0 if there is none. It needs no catalog. */
STATUS journal_find_closing(const journal *j, uint32_t *newest, bool *is_closed);
/* ERR_DAMAGED, with the reason, for such an entry. */
STATUS refuse_if_closing(const journal_entry *e);
