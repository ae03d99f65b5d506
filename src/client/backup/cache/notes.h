/* What the files and directories of a source with keys have become, so that an import or a copy reads each of
 * them once. A key is the source's hash of a file's contents, or of all that is below a directory.
 *
 * A file's note has only the fingerprints of its chunks, so the cache still decides where those lie. A
 * directory's note names an object, so it counts only once a snapshot has that object, and until the vault
 * next loses something. Like the rest of the cache, none of this can fail. */
#pragma once

#include "client/backup/cache/cache.h"

/* False once the cache is broken, since it then forgets what it is given. */
bool cache_keeps_notes(cache *c);

/* A long file's note has several pages. The last is written under the key itself, and leads to the others. */
typedef struct {
    digest key;
    uint64_t tag;   /* random, so that the pages of two notes with one key are never mixed */
    uint64_t pages; /* before the last */
} file_note_head;

typedef struct {
    cache *c;
    file_note_head head;
    buf page;
} file_note_writer;
void file_note_writer_free(file_note_writer *w);
void file_note_begin(file_note_writer *w, const digest *key);
/* Of a chunk, it takes only the size and the fingerprint. */
void file_note_add(file_note_writer *w, const extent *x);
void file_note_end(file_note_writer *w);

typedef struct {
    cache *c;
    file_note_head head;
    uint64_t pages_read;
    buf page, last_page;
    reader in;
    bool is_broken; /* a page is missing, so the extents have ended early */
} file_note_reader;
void file_note_reader_free(file_note_reader *r);
/* `out` starts as zeros. False if there is no such note. */
bool file_note_open(cache *c, const digest *key, file_note_reader *out);
/* False at the end. */
bool file_note_next(file_note_reader *r, extent *out);

/* The tree builder writes and reads the bytes. A note is only for that path, since one tree must not use a
 * directory object twice. */
void directory_note_put(cache *c, const digest *key, span path, span bytes);
bool directory_note_get(cache *c, const digest *key, span path, buf *out);
