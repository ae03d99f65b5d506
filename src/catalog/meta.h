/* The table `meta`, whose one row describes the catalog as a whole. */
#pragma once

#include "catalog/catalog.h"

/* Adds the row, which makes a new catalog usable. */
void meta_insert(db *conn, const digest *repository);
STATUS meta_is_finished(db *conn, bool *finished);
/* Fails unless the catalog is finished, has a version that this reed reads, and is that repository's. */
STATUS meta_check(catalog *c, const digest *repository);

/* The version of the schema; 0 if the catalog is not finished. */
STATUS meta_read_version(db *conn, int64_t *version);
void meta_set_version(db *conn, int64_t version);

typedef struct {
    int64_t serial; /* the highest that was given out */
    int64_t fence;  /* it rises when a blob that the catalog does not know may be deleted */
} counters;

/* A writer reads the counters, takes serials from them, and writes the last one back in the same transaction.
 */
STATUS meta_read_counters(db *conn, counters *out);
void meta_set_serial(db *conn, int64_t serial);
static inline int64_t next_serial(counters *now) {
    return ++now->serial;
}
STATUS meta_get_counters(catalog *c, counters *out);
void meta_raise_fence(db *conn);
void meta_set_fence(db *conn, int64_t fence);

/* The number of the newest roster. A catalog of release 1.0 may be one ahead of the key store. Every request
 * starts with this call, so it also gives ERR_NEWER if a newer reed has migrated the catalog meanwhile. */
STATUS meta_read_roster_hint(db *conn, uint32_t *number);
void meta_set_roster_hint(db *conn, uint32_t number);
