#include "client/read/walk.h"

#include "base/file.h"

#include <limits.h>

size_t path_push(buf *path, span name) {
    size_t before = path->n;
    if (!before || path->p[before - 1] != '/')
        buf_u8(path, '/');
    buf_add(path, name);
    return before;
}

const char *path_text(buf *path) {
    return path->n ? buf_string(path) : "/";
}

char *path_abridged(const char *path) {
    enum { KEPT = 256 };
    size_t length = strlen(path);
    return length <= PATH_MAX ? xstrdup(path) : xprintf("%.*s[...]%s", KEPT, path, path + length - KEPT);
}

status tree_resolve(source *src, const entry *root, const char *path, node *out) {
    AUTO_FREE char *plain = path_rooted(path);
    node_set(out, root, NULL);
    char *rest = NULL;
    for (const char *name = strtok_r(plain, "/", &rest); name; name = strtok_r(NULL, "/", &rest)) {
        SCOPED(directory_cursor) c;
        const entry *found = NULL;
        const extent *small;
        directory_open(&c, src, &out->e);
        if (out->e.type == ENTRY_DIRECTORY)
            TRY(directory_find(&c, span_text(name), &found));
        if (!found)
            return failure(ERR_NOT_FOUND, "the snapshot has no %s. Paths are absolute; see: reed ls", path);
        TRY(directory_extents(&c, found, &small));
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

typedef struct {
    const tree_visitor *visitor;
    buf path;
    diskmap seen;
} walk;

static void walk_free(walk *w) {
    buf_free(&w->path);
    diskmap_free(&w->seen);
}

static STATUS survive(walk *w, status result) {
    if (result != ERR_DAMAGED)
        return result;
    AUTO_FREE char *path = path_abridged(path_text(&w->path));
    return w->visitor->damaged(w->visitor->context, path);
}

static STATUS walk_entry(walk *w, walk_step *step);

static STATUS walk_children(walk *w, const walk_step *step) {
    if (step->depth == TREE_MAX_DEPTH && step->e->has_object)
        return survive(w, failure(ERR_DAMAGED, "it is more than %d directories deep", TREE_MAX_DEPTH));
    SCOPED(directory_cursor) c;
    directory_open(&c, step->src, step->e);
    c.seen = &w->seen;
    if (step->parent && step->src->watch)
        c.place = place_of(&step->parent->place, step->e->name);
    for (;;) {
        const entry *e;
        status result = directory_next(&c, &e);
        TRY(survive(w, result));
        if (result == OK && !e)
            return OK;
        if (!e)
            continue;
        size_t length = path_push(&w->path, e->name);
        TRY(walk_entry(w, &(walk_step){.e = e, .parent = &c, .src = step->src, .depth = step->depth + 1}));
        w->path.n = length;
    }
}

static status walk_entry(walk *w, walk_step *step) {
    step->path = path_text(&w->path);
    step->descend = step->e->type == ENTRY_DIRECTORY;
    status result = w->visitor->visit(w->visitor->context, step);
    if (result != OK || !step->descend)
        return survive(w, result);
    TRY(walk_children(w, step));
    step->path = path_text(&w->path);
    return w->visitor->leave ? w->visitor->leave(w->visitor->context, step) : OK;
}

status tree_walk(source *src, const node *start, const char *path, const tree_visitor *visitor) {
    SCOPED(walk) w = {visitor};
    buf_add(&w.path, span_text(path));
    return walk_entry(&w, &(walk_step){.e = &start->e, .small = start->small.at, .src = src});
}
