/* A repository with a single writer has no put-if-absent to settle a race. So the processes of that one
 * machine take a local lock for each entry, whichever catalogs they use. The lock ends with its process, and
 * cannot go stale. */
#pragma once

#include "journal/journal.h"

typedef struct {
    int fd;
} writer_lock;
#define NO_WRITER_LOCK ((writer_lock){.fd = -1})
void writer_lock_free(writer_lock *lock);

/* Waits for it. It does nothing unless the repository has a single writer. */
STATUS writer_lock_take(const journal *j, writer_lock *lock);
