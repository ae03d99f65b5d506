/* A disk that fails. This program's own open, read, write, sync, rename, unlink and mkdir take the place of
 * the C library's, for SQLite too, and count the operations on one directory tree. Calls of one kind that
 * follow each other on one file, such as the pages of a transaction, are one operation. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

typedef enum { FAIL_ONCE, FAIL_FOR_GOOD, CUT_POWER } fault_kind;

typedef struct {
    const char *root;
    fault_kind kind;
    /* Which operation fails, from 1. For CUT_POWER, how many operations that write lie between two cuts. */
    size_t at;
    const char *ignored_syncs; /* a sync of a path with this in it does nothing; may be NULL */
    /* It is called before that operation, to look at the disk's image. The program then goes on. */
    void (*on_power_cut)(size_t operation);
} fault;

/* All that is in the tree now counts as durable. */
void disk_arm(const fault *f);
bool disk_fault_struck(void);
/* The last cut, after all operations. */
void disk_cut_power_at_end(void);
