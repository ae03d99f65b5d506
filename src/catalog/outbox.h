/* The table `outbox`: encoded changes that this catalog has applied, and that are not in the journal yet. */
#pragma once

#include "catalog/catalog.h"

typedef struct {
    int64_t rows, bytes;
    int64_t oldest; /* when the first upload was added, in seconds since 1970; 0 if there is none */
} outbox_totals;

STATUS outbox_read_totals(db *conn, outbox_totals *out);
/* `before` is what the outbox holds now. `unix_time` is 0 unless the changes have an upload. */
void outbox_append(db *conn, const outbox_totals *before, span changes, int64_t unix_time);
/* Appends all the changes, oldest first. */
STATUS outbox_read(db *conn, buf *changes);
void outbox_clear(db *conn);

/* Deletes the pieces, objects, claims and blobs above that serial, which only the outbox's uploads have. */
void outbox_delete_rows_above(db *conn, int64_t serial);
