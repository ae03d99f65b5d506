/* Reading one directory or one file out of a tree. Everything that a writer could lie about is checked
 * here, and is ERR_DAMAGED. After that error a cursor goes on with the next part that it can read. */
#pragma once

#include "client/read/object_reader.h"

/* An entry that owns what it refers to, with its extents if they lie in the directory's recipe. */
typedef struct {
    entry e;
    buf storage;
    extents small;
} node;
void node_free(node *n);
/* `small` is the entry's extents, or NULL. */
void node_set(node *n, const entry *e, const extent *small);

/* How much of a file a cursor has been through. Both numbers are limited, so that a few objects that name
 * each other many times cannot keep a reader busy for ever. */
typedef struct {
    uint64_t data;  /* bytes outside holes */
    uint64_t steps; /* extents, and objects that could not be read */
} file_work;

/* Where a recipe or an index of a file began. */
typedef struct {
    digest key; /* under which it goes into `finished` */
    file_work work_before;
} file_mark;

typedef struct {
    object index;
    branches children;
    size_t next;    /* the child to read next */
    file_mark mark; /* only in a file */
} index_level;

/* A long directory or file is a tree of indexes. This is the way down from its root to the current leaf. */
typedef struct {
    object_reader *src;
    VEC(index_level) levels;
    branch root;
    bool started; /* the root has been taken, or there is none */
    object leaf;
    size_t bytes_held; /* its share of what the object reader counts */
} descent;

typedef struct directory_cursor {
    descent down;
    digest place;               /* see place_of */
    diskmap *seen;              /* if set, an object that is in it already is refused */
    diskmap *known_leaves;      /* if set, a leaf that was read at this place before is skipped */
    listing list;               /* the entries of the current leaf */
    size_t next;                /* among those */
    extents recipe;             /* that the leaf's small files share; loaded on demand */
    status_saved *recipe_error; /* set if that failed */
    buf last_name;              /* of the leaves so far */
    /* Of a nested directory: */
    entry nested; /* its entries and its part of the recipe */
    bool has_read_nested;
    struct directory_cursor *lender; /* if set, the cursor whose leaf it lies in, and whose recipe it uses */
} directory_cursor;
void directory_cursor_free(directory_cursor *c);

void directory_open(directory_cursor *c, object_reader *src, const entry *directory);
/* For the current entry of `parent`, which must stay there meanwhile. This saves reading a recipe twice. */
void directory_open_within(directory_cursor *c, directory_cursor *parent, const entry *directory);
/* NULL at the end. The entry holds until the next call. */
STATUS directory_next(directory_cursor *c, const entry **out);
/* On a cursor that was just opened, skips the leaves that lie wholly before the name. */
STATUS directory_seek(directory_cursor *c, span name);
/* On a cursor that was just opened. NULL if there is no such entry. */
STATUS directory_find(directory_cursor *c, span name, const entry **out);
/* The current entry's extents in the shared recipe; NULL if it has none there. */
STATUS directory_extents(directory_cursor *c, const entry *e, const extent **out);
/* A directory's place is a hash of its path, which tells equal directories apart. The root's is zero. */
digest place_of(const digest *parent, span name);

typedef struct {
    descent down;
    extents recipe;
    const extent *list; /* the extents of the current recipe, or of a small file */
    size_t count, next;
    uint64_t size;
    uint64_t data_size;   /* without the holes */
    uint64_t offset;      /* of the next extent */
    uint64_t data, steps; /* the file_work so far */
    /* If set, recipes and indexes that are in it are skipped, and those read to their end are added. This is
     * for a caller that takes each extent once, and stops at the first error. */
    diskmap *finished;
    file_mark mark; /* of the current recipe */
} file_cursor;
void file_cursor_free(file_cursor *c);

/* Borrows `small`. */
STATUS file_open(file_cursor *c, object_reader *src, const entry *file, const extent *small);
/* NULL at the end. `offset` is where the extent starts. Extents that end before `from` are skipped. */
STATUS file_next(file_cursor *c, uint64_t from, const extent **out, uint64_t *offset);
