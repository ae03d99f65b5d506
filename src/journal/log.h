/* Entries in the key store: listing, reading and putting their two copies.
 *
 * The first copy settles a race between writers, and the second decides the entry. So an entry that has only
 * its first copy must get its second before anybody acts on it. */
#pragma once

#include "format/layout.h"
#include "journal/entry.h"
#include "journal/internal.h"

typedef enum { FIRST_COPY, SECOND_COPY, COPY_COUNT } entry_copy;

typedef struct {
    uint32_t number;
    digest hash; /* from its name, with a single writer; otherwise zero */
    bool has[COPY_COUNT];
} listed_entry;
/* In the order of numbers. A number that comes twice is a fork. */
typedef VEC(listed_entry) entry_listing;

blob_name log_name(const journal *j, uint32_t number, const digest *hash, entry_copy copy);

/* Replaces the contents of `out` with the entries from that number on. If `own` is set, it also finds out at
 * the same time whether the store has that very entry decided. */
STATUS log_list(const journal *j, uint32_t from, const journal_position *own, entry_listing *out,
                bool *has_own);
/* Adds the entries that follow the listing's newest, or else `after`, and that a cached listing left out. */
STATUS log_probe(const journal *j, uint32_t after, entry_listing *listing);
/* 0 if it is empty. */
uint32_t log_newest(const entry_listing *listing);
/* ERR_DAMAGED if the listing has two entries with one number. */
STATUS log_require_no_fork(const entry_listing *listing);

/* These give ERR_NOT_FOUND, ERR_DAMAGED or ERR_NEWER, or the store's own failure. `out` may be reused. */
STATUS log_read_copy(const journal *j, uint32_t number, const digest *hash, entry_copy copy,
                     journal_entry *out);
STATUS log_read(const journal *j, uint32_t number, const digest *hash, journal_entry *out);
/* It reads by name even what the listing lacks, since a listing is not made in one instant. */
STATUS log_read_listed(const journal *j, const entry_listing *listing, uint32_t number, journal_entry *out);
/* Whether that result of a read is the entry's fault, so that trying again would not help. */
static inline bool is_unreadable_entry(status result) {
    return result == ERR_NOT_FOUND || result == ERR_DAMAGED || result == ERR_NEWER;
}

/* These give ERR_EXISTS if another entry has that number. With `may_use_reserve` they make room on a full
 * store. */
STATUS log_decide(const journal *j, journal_entry *e, bool may_use_reserve);
/* After ERR_EXISTS, `winner` has the other entry if its number is set. */
STATUS log_append(const journal *j, journal_entry *e, bool may_use_reserve, journal_entry *winner);
