/* The table `suspensions`: every signed suspension and lift that was entered. Rows are only ever added, and
 * whoever reads one verifies it. A catalog of release 1.0 reads as if it had none. */
#pragma once

#include "catalog/catalog.h"

typedef struct {
    int64_t ordinal;
    digest hash;
    buf bytes; /* empty if there is no such row */
} suspension_row;
void suspension_row_free(suspension_row *row);

/* Does nothing if the row is there. */
void suspensions_add(db *conn, uint32_t slot, int64_t ordinal, span statement);
/* Replaces `row` with the slot's next lower one. From a row without bytes, that is the highest. */
STATUS suspensions_read_earlier(db *conn, uint32_t slot, suspension_row *row);
/* The slots that have rows, from `first` on and in order. */
STATUS suspensions_list_slots(db *conn, uint32_t first, size_t limit, serials *out);
/* Adds the rows of one catalog to another. */
STATUS suspensions_copy(db *from, db *to);
