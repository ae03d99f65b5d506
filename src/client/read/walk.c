#include "client/read/walk.h"

#include "base/file.h"

#include <limits.h>

size_t path_push(buf *path, span name) {
    size_t length = path->n;
    if (length == 0 || path->p[length - 1] != '/')
        buf_u8(path, '/');
    buf_add(path, name);
    return length;
}

const char *path_text(buf *path) {
    return path->n ? buf_string(path) : "/";
}

char *path_abridged(const char *path) {
    enum { KEPT_AT_EACH_END = 256 };
    size_t length = strlen(path);
    if (length <= PATH_MAX)
        return xstrdup(path);
    return xprintf("%.*s[...]%s", KEPT_AT_EACH_END, path, path + length - KEPT_AT_EACH_END);
}

status tree_resolve(object_reader *src, const entry *root, const char *path, node *out) {
    AUTO_FREE char *names = path_rooted(path);
    node_set(out, root, NULL);
    char *rest = NULL;
    for (const char *name = strtok_r(names, "/", &rest); name; name = strtok_r(NULL, "/", &rest)) {
        SCOPED(directory_cursor) cursor;
        directory_open(&cursor, src, &out->e);
        const entry *found = NULL;
        if (out->e.type == ENTRY_DIRECTORY)
            TRY(directory_find(&cursor, span_text(name), &found));
        if (!found)
            return failure(ERR_NOT_FOUND, "the snapshot has no %s. Paths are absolute; see: reed ls", path);
        const extent *small;
        TRY(directory_extents(&cursor, found, &small));
        node_set(out, found, small);
    }
    return OK;
}

status walk_open_file(const walk_step *step, file_cursor *c) {
    const extent *small = step->small;
    if (step->parent)
        TRY(directory_extents(step->parent, step->e, &small));
    return file_open(c, step->src, step->e, small);
}

void walk_open_directory(const walk_step *step, directory_cursor *c) {
    if (step->parent)
        directory_open_within(c, step->parent, step->e);
    else
        directory_open(c, step->src, step->e);
}

typedef struct {
    const tree_visitor *visitor;
    buf path;
    diskmap seen;
} walk;

static void walk_free(walk *w) {
    buf_free(&w->path);
    diskmap_free(&w->seen);
}

/* Damage at the current path goes to the visitor, which decides whether the walk goes on. */
static STATUS report_if_damaged(walk *w, status result) {
    if (result != ERR_DAMAGED)
        return result;
    AUTO_FREE char *path = path_abridged(path_text(&w->path));
    return w->visitor->damaged(w->visitor->context, path);
}

static STATUS walk_entry(walk *w, walk_step *step);

static STATUS walk_children(walk *w, const walk_step *step) {
    if (step->depth == TREE_MAX_DEPTH && !directory_is_empty(step->e))
        return report_if_damaged(w,
                                 failure(ERR_DAMAGED, "it is more than %d directories deep", TREE_MAX_DEPTH));
    SCOPED(directory_cursor) cursor;
    walk_open_directory(step, &cursor);
    cursor.seen = &w->seen;
    cursor.known_leaves = step->reads_known_leaves ? NULL : w->visitor->known_leaves;
    /* A place costs a hash for each directory, so it is worked out only for those that need it. */
    if (step->parent && (step->src->watch || w->visitor->known_leaves))
        cursor.place = place_of(&step->parent->place, step->e->name);
    for (;;) {
        const entry *child;
        status result = directory_next(&cursor, &child);
        if (result != OK) {
            TRY(report_if_damaged(w, result));
            continue;
        }
        if (!child)
            return OK;
        walk_step below = {.e = child, .parent = &cursor, .src = step->src, .depth = step->depth + 1};
        size_t length = path_push(&w->path, child->name);
        TRY(walk_entry(w, &below));
        w->path.n = length;
    }
}

static status walk_entry(walk *w, walk_step *step) {
    step->path = path_text(&w->path);
    step->descend = step->e->type == ENTRY_DIRECTORY;
    status result = w->visitor->visit(w->visitor->context, step);
    if (result != OK)
        return report_if_damaged(w, result);
    if (!step->descend)
        return OK;
    TRY(walk_children(w, step));
    if (!w->visitor->leave)
        return OK;
    /* The children's paths may have moved the buffer. */
    step->path = path_text(&w->path);
    return w->visitor->leave(w->visitor->context, step);
}

status tree_walk(object_reader *src, const node *start, const char *path, const tree_visitor *visitor) {
    SCOPED(walk) w = {.visitor = visitor};
    buf_add(&w.path, span_text(path));
    return walk_entry(&w, &(walk_step){.e = &start->e, .small = start->small.at, .src = src});
}

status ignore_damage(void *context, const char *path) {
    (void)context;
    (void)path;
    return OK;
}
