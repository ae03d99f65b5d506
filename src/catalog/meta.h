/* The table `meta`, whose one row describes the catalog as a whole. */
#pragma once

#include "catalog/catalog.h"

/* Adds the row, which makes a new catalog usable. `serial` is the highest that is in use. */
void meta_finish(db *conn, const digest *repository, uint32_t roster_number, int64_t serial);
STATUS meta_is_finished(db *conn, bool *finished);
/* Fails unless the catalog is finished, has a version that this reed reads, and is that repository's. */
STATUS meta_check(catalog *c, const digest *repository);

/* The version of the schema; 0 if the catalog is not finished. */
STATUS meta_read_version(db *conn, int64_t *version);
void meta_set_version(db *conn, int64_t version);

typedef struct {
    int64_t serial; /* the highest that was given out */
    int64_t fence;  /* a prune raises it before it deletes blobs that the catalog does not know */
} counters;

/* A writer reads the counters, takes serials from them, and writes them back in the same transaction. */
STATUS meta_read_counters(db *conn, counters *out);
void meta_write_counters(db *conn, const counters *now);
static inline int64_t next_serial(counters *now) {
    return ++now->serial;
}
STATUS meta_get_counters(catalog *c, counters *out);
void meta_queue_read_serial(db *conn, int64_t *serial);
void meta_raise_fence(db *conn);

/* The number of the newest roster that the key store may hold. Every request starts with this call, so it
 * also gives ERR_NEWER if a newer reed has migrated the catalog meanwhile. */
STATUS meta_read_roster_hint(db *conn, uint32_t *number);
void meta_set_roster_hint(db *conn, uint32_t number);
