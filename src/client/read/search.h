/* Searching one snapshot after another for the entries that match. A directory that an earlier snapshot had
 * at the same path is not read again: its matches are remembered, as far as they fit in SEARCH_MEMORY. */
#pragma once

#include "base/pattern.h"
#include "client/read/browse.h"

#define SEARCH_MEMORY (24 * MIB)

typedef struct search search;
/* Borrows both. */
NONNULL search *search_new(browser *b, const patterns *wanted);
void search_free(search *s);
DEFINE_OWNED(search, search_free)

/* Visits the entries that match. It opens only directories in which something could match. After a failure
 * the search can only be freed. */
STATUS search_snapshot(search *s, const history_item *item);
