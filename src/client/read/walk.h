/* Finding a path in a snapshot, and walking the tree below it in the order of names. */
#pragma once

#include "client/read/cursor.h"

/* Symbolic links are not followed. ERR_NOT_FOUND names the path. */
STATUS tree_resolve(object_reader *src, const entry *root, const char *path, node *out);

typedef struct {
    const char *path;
    const entry *e;
    directory_cursor *parent; /* NULL for where the walk starts */
    const extent *small;      /* only where the walk starts: the extents that its node holds */
    object_reader *src;
    size_t depth;            /* 0 where the walk starts */
    bool descend;            /* clear it to skip a directory; then `leave` is not called */
    bool reads_known_leaves; /* set it to read all of this directory, whatever earlier walks have read */
} walk_step;

/* These open the step's file, or its directory. */
STATUS walk_open_file(const walk_step *step, file_cursor *c);
void walk_open_directory(const walk_step *step, directory_cursor *c);

typedef struct {
    status (*visit)(void *context, walk_step *step);
    status (*leave)(void *context, const walk_step *step); /* after a directory's entries; may be NULL */
    /* Something at or below `path` cannot be read, and status_message says why. The walk goes on unless this
     * fails. It also gets the ERR_DAMAGED of `visit`. */
    status (*damaged)(void *context, const char *path);
    void *context;
    diskmap
        *known_leaves; /* if set, the parts of directories that an earlier walk with it read are skipped */
} tree_visitor;
/* A `damaged` for a walk that has no use for it. */
status ignore_damage(void *context, const char *path);
/* What that map deserves, since it is asked about every part of every directory that has changed. */
#define KNOWN_LEAVES_MEMORY (16 * MIB)

/* Visits `start`, whose path is `path`, and everything below it. */
STATUS tree_walk(object_reader *src, const node *start, const char *path, const tree_visitor *visitor);

/* Appends "/NAME", and returns the length to cut the path back to. */
size_t path_push(buf *path, span name);
/* For lists of damage: a path beyond PATH_MAX loses its middle. The caller frees it. */
char *path_abridged(const char *path);
/* The path as a C string; "/" if it is empty. */
const char *path_text(buf *path);
