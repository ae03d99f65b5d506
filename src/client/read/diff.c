/* Two trees side by side. */
#include "client/read/contents.h"

typedef struct {
    source src;
    diskmap directories; /* that were read */
} side;

typedef struct {
    const diff_visitor *visitor;
    side sides[2];
    content_comparer contents;
    buf path;
} comparison;

static void comparison_free(comparison *c) {
    for (side *s = c->sides; s < c->sides + 2; s++) {
        source_free(&s->src);
        diskmap_free(&s->directories);
    }
    content_comparer_free(&c->contents);
    buf_free(&c->path);
}

static STATUS report(comparison *c, change_kind kind, const entry *before, const entry *after) {
    return c->visitor->changed(c->visitor->context, kind, path_text(&c->path), before, after);
}

static bool same_object(const entry *a, const entry *b) {
    return a->has_object == b->has_object && (!a->has_object || digest_equal(&a->object, &b->object));
}

static STATUS compare_contents(comparison *c, const walk_step steps[static 2], bool *same) {
    const entry *a = steps[0].e, *b = steps[1].e;
    *same = a->size == b->size && span_equal(a->target, b->target) && a->major == b->major &&
            a->minor == b->minor;
    if (!*same || a->type != ENTRY_FILE || (a->has_object && same_object(a, b)))
        return OK;
    const directory_cursor *x = steps[0].parent, *y = steps[1].parent;
    if (x && y && a->extents && digest_equal(&x->list.recipe, &y->list.recipe) &&
        a->first_extent == b->first_extent && a->extents == b->extents)
        return OK;
    return contents_compare(&c->contents, steps, path_text(&c->path), same);
}

static bool same_metadata(const entry *a, const entry *b) {
    return a->mode == b->mode && a->uid == b->uid && a->gid == b->gid &&
           timestamp_compare(a->mtime, b->mtime) == 0 && span_equal(a->xattrs, b->xattrs);
}

static STATUS compare(comparison *c, const walk_step steps[static 2]);

static bool is_directory(const entry *e) {
    return e && e->type == ENTRY_DIRECTORY;
}

static STATUS compare_children(comparison *c, const walk_step steps[static 2]) {
    SCOPED(directory_cursor) first;
    SCOPED(directory_cursor) second;
    directory_cursor *cursors[] = {&first, &second};
    const entry *at[2];
    for (size_t i = 0; i < 2; i++) {
        directory_open(cursors[i], &c->sides[i].src, is_directory(steps[i].e) ? steps[i].e : &(entry){0});
        cursors[i]->seen = &c->sides[i].directories;
    }
    TRY(directory_next(&first, &at[0]));
    TRY(directory_next(&second, &at[1]));
    while (at[0] || at[1]) {
        if (steps[0].depth == TREE_MAX_DEPTH)
            return failure(ERR_DAMAGED, "it is more than %d directories deep", TREE_MAX_DEPTH);
        int order = !at[0] ? 1 : !at[1] ? -1 : span_compare(at[0]->name, at[1]->name);
        walk_step below[2];
        for (size_t i = 0; i < 2; i++)
            below[i] = (walk_step){.e = (i ? order >= 0 : order <= 0) ? at[i] : NULL,
                                   .parent = cursors[i],
                                   .src = &c->sides[i].src,
                                   .depth = steps[0].depth + 1};
        size_t length = path_push(&c->path, at[order > 0]->name);
        TRY(compare(c, below));
        c->path.n = length;
        for (size_t i = 0; i < 2; i++)
            if (below[i].e)
                TRY(directory_next(cursors[i], &at[i]));
    }
    return OK;
}

static status compare(comparison *c, const walk_step steps[static 2]) {
    const entry *a = steps[0].e, *b = steps[1].e;
    bool same = true;
    if (!a || !b) {
        TRY(report(c, a ? CHANGE_REMOVED : CHANGE_ADDED, a, b));
    } else if (a->type != b->type) {
        TRY(report(c, CHANGE_TYPE, a, b));
    } else {
        TRY(compare_contents(c, steps, &same));
        if (!same || !same_metadata(a, b))
            TRY(report(c, same ? CHANGE_METADATA : CHANGE_CONTENT, a, b));
    }
    bool both = is_directory(a) && is_directory(b);
    return (both ? !same_object(a, b) : is_directory(a) || is_directory(b)) ? compare_children(c, steps) : OK;
}

status tree_diff(vault *const sides[static 2], const node starts[static 2], const char *path,
                 const diff_visitor *visitor) {
    SCOPED(comparison) c = {visitor};
    buf_add(&c.path, span_text(path));
    walk_step steps[2];
    for (size_t i = 0; i < 2; i++) {
        c.sides[i].src = (source){sides[i], PREFETCH_ALL};
        contents_watch(&c.contents, i, &c.sides[i].src);
        steps[i] = (walk_step){.e = &starts[i].e, .small = starts[i].small.at, .src = &c.sides[i].src};
    }
    status result = compare(&c, steps);
    return result == ERR_DAMAGED ? failure(ERR_DAMAGED, "the comparison is cut short: %s: %s",
                                           status_message(), path_text(&c.path))
                                 : result;
}
