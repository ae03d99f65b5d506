/* An entry of the journal. docs/format-journal.md has the bytes. */
#pragma once

#include "catalog/position.h"

#define ENTRY_MAX_BYTES (16 * MIB)

typedef struct {
    digest repository;
    uint32_t number; /* from 1 */
    digest previous; /* the hash of the entry before; zero if this one starts a line */
    journal_line line;
    int64_t time;   /* for people; nothing depends on it */
    int64_t serial; /* the highest that is given out once the changes are applied */
    span changes;

    buf bytes;       /* as they are stored */
    digest hash;     /* the checksum of their envelope */
    bool is_decided; /* its second copy is known to be stored */
} journal_entry;
void journal_entry_free(journal_entry *e);

/* Sets `bytes` and `hash`, and makes `changes` point into the bytes. */
void journal_entry_encode(journal_entry *e);
/* Sets the other fields from `bytes`. It does not look into the changes. `what` names the file in the error.
 */
STATUS journal_entry_decode(journal_entry *e, const char *what);

static inline bool line_equal(journal_line a, journal_line b) {
    return a.generation == b.generation && a.start == b.start;
}
