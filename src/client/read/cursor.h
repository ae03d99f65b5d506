/* Reading one directory or one file out of a tree. Everything that a writer could lie about is checked
 * here, and is ERR_DAMAGED. After that error a cursor goes on with the next part that it can read. */
#pragma once

#include "client/read/source.h"

/* An entry that owns what it refers to, with its extents if they lie in the directory's recipe. */
typedef struct {
    entry e;
    buf storage;
    extents small;
} node;
void node_free(node *n);
/* `small` is the entry's extents, or NULL. */
void node_set(node *n, const entry *e, const extent *small);

/* A recipe or an index of a file, with the cursor's counts from before it. */
typedef struct {
    digest key;
    uint64_t data, steps;
} file_mark;

typedef struct {
    object index;
    branches children;
    size_t next;
    file_mark mark; /* of a file's index, for `finished` */
} index_level;

/* The way down through an index to the current leaf. */
typedef struct {
    source *src;
    VEC(index_level) levels;
    branch root;
    bool started;
    object leaf;
    size_t held;
} descent;

typedef struct {
    descent down;
    digest place;
    diskmap *seen; /* if set, an object that is in it already is refused */
    listing list;
    size_t next;
    extents recipe;
    status_saved *recipe_error;
    buf last_name;
} directory_cursor;
void directory_cursor_free(directory_cursor *c);

void directory_open(directory_cursor *c, source *src, const entry *directory);
/* NULL at the end. The entry holds until the next call. */
STATUS directory_next(directory_cursor *c, const entry **out);
/* On a cursor that was just opened. NULL if there is no such entry. */
STATUS directory_find(directory_cursor *c, span name, const entry **out);
/* The current entry's extents in the shared recipe; NULL if it has none there. */
STATUS directory_extents(directory_cursor *c, const entry *e, const extent **out);
/* Tells directories at different paths apart. The root's is zero. */
digest place_of(const digest *parent, span name);

typedef struct {
    descent down;
    extents recipe;
    const extent *list;
    size_t count, next;
    uint64_t size, data_size;
    uint64_t offset; /* of the next extent */
    uint64_t data, steps;
    /* If set, recipes and indexes that are in it are skipped, and those read to their end are added. This is
     * for a caller that takes each extent once, and stops at the first error. */
    diskmap *finished;
    file_mark mark; /* of the current recipe */
} file_cursor;
void file_cursor_free(file_cursor *c);

/* Borrows `small`. */
STATUS file_open(file_cursor *c, source *src, const entry *file, const extent *small);
/* NULL at the end. `offset` is where the extent starts. Extents that end before `from` are skipped. */
STATUS file_next(file_cursor *c, uint64_t from, const extent **out, uint64_t *offset);
