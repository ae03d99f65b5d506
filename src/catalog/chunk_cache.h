/* The SQLite database behind a client's cache of chunks and objects. It stores bytes that it does not
 * interpret.
 *
 * Nothing here fails. After the first error the database is broken: it finds nothing and stores nothing, and
 * closing it deletes its file. All changes join one open transaction. It is not thread-safe. */
#pragma once

#include "base/bytes.h"

/* The name holds the schema's version. A release with another schema takes another name, so that releases
 * which share a directory leave each other's files alone. */
#define CHUNK_CACHE_FILE "index-1"

/* These numbers are stored. */
typedef enum {
    CHUNK_CACHE_STORED = 0,      /* the vault holds it */
    CHUNK_CACHE_LOST = 1,        /* the vault refers to it, but has lost it */
    CHUNK_CACHE_UNCOMMITTED = 2, /* an object that was sent, but that no snapshot holds yet */
    CHUNK_CACHE_RETIRED = 3,     /* the vault has given its package up, and may have the chunk elsewhere */
} chunk_cache_state;

/* Which backup used an item last. Both are 0 where that does not matter. */
typedef struct {
    int64_t job, run;
} chunk_cache_use;

typedef struct {
    int64_t id; /* rises in the order in which items are put */
    chunk_cache_state state;
    span bytes;
} chunk_cache_row;

typedef struct chunk_cache chunk_cache;
/* Is told once why a statement failed. */
typedef void chunk_cache_listener(void *context, const char *why);

/* `file` is borrowed. With NULL, the database is a temporary one. The result may be broken from the start. */
NONNULL chunk_cache *chunk_cache_open(const char *file, chunk_cache_listener *on_failure, void *context);
/* Drops whatever has not been saved. */
void chunk_cache_close(chunk_cache *db);
bool chunk_cache_is_broken(const chunk_cache *db);
/* Why it could not be opened. */
const char *chunk_cache_error(const chunk_cache *db);
/* Commits the transaction, and begins the next. */
void chunk_cache_save(chunk_cache *db);

/* The header is one record about the whole cache. False unless there is one of that size. */
bool chunk_cache_get_header(chunk_cache *db, void *out, size_t size);
void chunk_cache_put_header(chunk_cache *db, span bytes);

/* An item's key is only a prefix of a hash, so the caller must check what it finds. Returns the item's size,
 * or 0 unless there is one that fits. */
size_t chunk_cache_get(chunk_cache *db, uint64_t key, void *out, size_t size, chunk_cache_state *state);
void chunk_cache_put(chunk_cache *db, uint64_t key, span bytes, chunk_cache_state state, chunk_cache_use use);
void chunk_cache_mark_used(chunk_cache *db, uint64_t key, chunk_cache_use use);
/* Deletes the items of that job, and those of no job, that the run has not used. */
void chunk_cache_drop_unused(chunk_cache *db, chunk_cache_use use);

void chunk_cache_drop_uncommitted(chunk_cache *db);
void chunk_cache_drop_retired(chunk_cache *db);
/* Makes every uncommitted item a stored one. */
void chunk_cache_mark_committed(chunk_cache *db);

/* Visits up to `limit` rows whose ids are above `after`, in order. The visitor must not use the database.
 * Returns the last id, or `after` if there is no such row. */
typedef void chunk_cache_visitor(void *context, const chunk_cache_row *row);
int64_t chunk_cache_scan(chunk_cache *db, int64_t after, size_t limit, chunk_cache_visitor *visit,
                         void *context);
bool chunk_cache_is_empty(chunk_cache *db);
void chunk_cache_set_row_state(chunk_cache *db, int64_t id, chunk_cache_state state);
void chunk_cache_drop_row(chunk_cache *db, int64_t id);

/* The chunks that lay in a package that is lost, and that a backup has since met again. */
typedef struct {
    digest package, fingerprint;
} owed_chunk;
void chunk_cache_add_owed(chunk_cache *db, const owed_chunk *owed);
/* Replaces `owed` with the next one in the order of their bytes. False at the end. */
bool chunk_cache_next_owed(chunk_cache *db, owed_chunk *owed);
void chunk_cache_clear_owed(chunk_cache *db);

/* A note says what a file or a directory of another repository or vault has become. That of a directory is
 * uncommitted at first, and is not found until it is marked. */
typedef enum { NOTE_OF_FILE, NOTE_OF_DIRECTORY } chunk_cache_note_kind;
bool chunk_cache_get_note(chunk_cache *db, chunk_cache_note_kind kind, uint64_t key, buf *out);
void chunk_cache_put_note(chunk_cache *db, chunk_cache_note_kind kind, uint64_t key, span bytes);
void chunk_cache_drop_directory_notes(chunk_cache *db);
