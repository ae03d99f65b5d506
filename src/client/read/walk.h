/* Finding a path in a snapshot, and walking the tree below it in the order of names. */
#pragma once

#include "client/read/cursor.h"

/* Symbolic links are not followed. ERR_NOT_FOUND names the path. */
STATUS tree_resolve(source *src, const entry *root, const char *path, node *out);

typedef struct {
    const char *path;
    const entry *e;
    directory_cursor *parent; /* NULL for where the walk starts */
    const extent *small;      /* of that start */
    source *src;
    size_t depth;
    bool descend; /* clear it to skip a directory; then `leave` is not called */
} walk_step;

/* Opens the step's file. */
STATUS walk_open_file(const walk_step *step, file_cursor *c);

typedef struct {
    status (*visit)(void *context, walk_step *step);
    status (*leave)(void *context, const walk_step *step); /* may be NULL */
    /* Something at or below `path` cannot be read, and status_message says why. The walk goes on unless this
     * fails. It also gets the ERR_DAMAGED of `visit`. */
    status (*damaged)(void *context, const char *path);
    void *context;
} tree_visitor;

/* Visits `start`, whose path is `path`, and everything below it. */
STATUS tree_walk(source *src, const node *start, const char *path, const tree_visitor *visitor);

typedef enum { CHANGE_ADDED, CHANGE_REMOVED, CHANGE_CONTENT, CHANGE_TYPE, CHANGE_METADATA } change_kind;
typedef struct {
    /* One of the two entries is NULL if it was added or removed. */
    status (*changed)(void *context, change_kind kind, const char *path, const entry *before,
                      const entry *after);
    void *context;
} diff_visitor;

/* Opens only the directories that differ. */
STATUS tree_diff(vault *const sides[static 2], const node starts[static 2], const char *path,
                 const diff_visitor *visitor);

/* Appends "/NAME", and returns the length to cut the path back to. */
size_t path_push(buf *path, span name);
/* For lists of damage: a path beyond PATH_MAX loses its middle. The caller frees it. */
char *path_abridged(const char *path);
/* The path as a C string; "/" if it is empty. */
const char *path_text(buf *path);
