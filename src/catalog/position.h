/* The table `journal`, whose one row says how far the catalog has followed the journal. */
#pragma once

#include "catalog/catalog.h"

/* A stretch of the journal whose first entry names an image of the whole state. */
typedef struct {
    uint32_t generation; /* each new line has a higher one */
    uint32_t start;      /* the number of its first entry */
} journal_line;

/* How much of an entry's writing is known to be done. These numbers are stored. */
typedef enum {
    ENTRY_UNDECIDED = 0, /* only its first copy */
    ENTRY_DECIDED = 1,   /* both copies */
    ENTRY_FINISHED = 2,  /* and the own copies of its files */
    /* The catalog was rebuilt beside a broken journal that could not be written. Its serials are not the
     * journal's, so it can only be read. */
    ENTRY_DETACHED = 3,
} entry_stage;

typedef struct {
    uint32_t number; /* of the last entry that was applied; 0 if there is none */
    digest hash;     /* of that entry */
    journal_line line;
    int64_t serial; /* the highest in the journal. Rows above it are the outbox's, and may be renumbered */
    entry_stage stage;
    int64_t renumberings; /* it rises whenever a serial may have come to mean another row */
    /* What a new machine must read after the newest image that is known, and the size of that image. */
    uint64_t backlog_entries, backlog_bytes, image_bytes;
    bool is_store_tried; /* this catalog's machine has seen that the key store is fit for the journal */
} journal_position;

/* All is zero in a catalog of release 1.0. */
STATUS position_read(db *conn, journal_position *out);
STATUS position_get(catalog *c, journal_position *out);
void position_note_store_tried(db *conn);
/* It leaves `is_store_tried` as it is. */
void position_write(db *conn, const journal_position *position);
