/* The journal: the order of all changes to a repository, kept in its key store. The catalog is a cache of it.
 *
 * This header opens a journal and keeps the catalog up to date with it. turn.h changes it. All calls are
 * thread-safe, and unless they take a connection, the caller must hold none. */
#pragma once

#include "catalog/position.h"
#include "store/store.h"

typedef struct journal journal;

/* The stores and the catalog are borrowed. */
typedef struct {
    store *keys, *data;
    catalog *catalog;
    digest repository;
    bool has_single_writer; /* so the key store needs no put-if-absent */
    bool is_quiet;          /* it gives no warning that it is broken */
    bool is_mirror;         /* it ends at the mirror's head, and nothing can be entered */
} journal_setup;

/* It reads nothing yet. */
NONNULL journal *journal_open(const journal_setup *setup);
void journal_close(journal *j);
DEFINE_OWNED(journal, journal_close)

/* Applies all the entries that the store has now. It writes to the catalog only if there are new ones, and
 * never needs to write to a store. If the journal is broken, it applies what it can, warns once, and
 * succeeds. */
STATUS journal_catch_up(journal *j);
/* It also waits for an entry that this process is putting, whose files the store may list already. */
STATUS journal_catch_up_fully(journal *j);
/* The same, unless this process began to look less than that long ago. */
STATUS journal_refresh(journal *j, double max_age_seconds);
/* Makes the next journal_refresh look, whatever age it allows. */
void journal_expect_news(journal *j);

/* Replaces the catalog's contents with what the journal says, whatever they are. */
STATUS journal_reload(journal *j);

/* What the last look found: ERR_DAMAGED for a gap, a fork or a store that was put back, and ERR_NEWER for an
 * entry that only a newer reed can apply. Nothing can be entered while this fails. */
STATUS journal_require_unbroken(journal *j);

/* The error for any attempt to change the mirror at that address. */
STATUS refuse_change_of_mirror(const char *address);

/* A start for a counter whose earlier values others may have noted. It is random, and small enough never to
 * overflow. */
int64_t fresh_counter(void);
