/* The insides of a journal, for the files of this folder. */
#pragma once

#include "base/threads.h"
#include "journal/journal.h"

struct journal {
    store *keys, *data;
    catalog *catalog;
    digest repository;
    bool has_single_writer, is_quiet, is_mirror;

    _Atomic double looked_at; /* when the last look began, on the monotonic clock; 0 if the next one is due */
    _Atomic uint32_t writing; /* the number of the entry that a thread of this process is putting, or 0 */
    atomic_bool
        outbox_is_known; /* the blobs that the outbox had when this process began were found in the store */
    atomic_bool is_making_checkpoint;

    pthread_mutex_t lock; /* of all below */
    status_saved trouble; /* why the journal is broken, if it is */
    digest newest;        /* the hash of the entry that was last found to be the store's newest, */
    double newest_at;     /* and when */
    journal_line line;    /* that entry's */
};

/* The store in which a blob of that name lies. */
store *journal_store_of(const journal *j, const char *name);
/* Not 0. */
uint64_t random_tag(void);
