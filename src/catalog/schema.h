/* The catalog's tables, and the statements that several parts of the server share. */
#pragma once

#include "catalog/catalog.h"

enum { CATALOG_VERSION = 1 };

/* Scripts that drop the tables, and that make them without the row in `meta`. */
void schema_drop(buf *out);
void schema_write(const char *key, const char *bytes, const char *clustered, buf *out);
/* Adds that row, which makes the catalog usable. */
void schema_finish(db *d, const digest *repository, uint32_t team_roster, int64_t serial);
STATUS schema_check(catalog *c, const digest *repository);

/* A package or an object, and where it lies. */
typedef struct {
    int64_t id;   /* 0 if there is no such piece */
    int64_t blob; /* 0 if it is lost */
    uint32_t offset, size;
    int64_t checksum; /* of an object's stored bytes */
    bool suspect;     /* set only by suspects_find */
} piece;

/* Which pieces a search may find. */
typedef struct {
    enum { ANY_PACKAGE, OWNED_PACKAGE, VAULT_OBJECT } kind;
    int64_t vault;
    int64_t member; /* only what this member uploaded, or ANY_MEMBER */
} piece_scope;
enum { ANY_MEMBER = -1, NO_MEMBER = -1 /* in a claim that only others of its vault use */ };

STATUS pieces_find(db *d, piece_scope scope, const digest *ids, size_t count, piece *out);
/* `vault` is 0 for a package. These two leave `blobs.live` of the new place to the caller. */
void piece_insert(db *d, const piece *p, const digest *hash, int64_t vault);
void piece_move(db *d, const piece *from, const piece *to);
void piece_delete(db *d, int64_t id, int64_t blob, int64_t size);

/* Serial numbers order everything that is added. Both calls belong in a write transaction. */
typedef struct {
    int64_t serial, fence;
} counters;
STATUS counters_read(db *d, counters *out);
void counters_write(db *d, const counters *c);

/* `objects.refs` holds the serials that an object refers to, each as an svar from the one before. */
void refs_append(buf *refs, int64_t *previous, int64_t serial);
bool refs_next(reader *refs, int64_t *serial);
