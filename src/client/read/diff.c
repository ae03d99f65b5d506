/* Two trees side by side. */
#include "client/read/walk.h"

typedef struct {
    const diff_visitor *visitor;
    source sources[2];
    diskmap seen[2];
    buf path;

} comparison;

static void comparison_free(comparison *c) {
    for (size_t i = 0; i < 2; i++) {
        source_free(&c->sources[i]);
        diskmap_free(&c->seen[i]);
    }
    buf_free(&c->path);
}

static STATUS report(comparison *c, change_kind kind, const entry *before, const entry *after) {
    return c->visitor->changed(c->visitor->context, kind, path_text(&c->path), before, after);
}

static bool same_object(const entry *a, const entry *b) {
    return a->has_object == b->has_object && (!a->has_object || digest_equal(&a->object, &b->object));
}

static bool same_extent(const extent *a, const extent *b) {
    if (a->kind != b->kind || a->size != b->size)
        return false;
    return a->kind == EXTENT_CHUNK
               ? digest_equal(&a->chunk.fingerprint, &b->chunk.fingerprint)
               : a->kind == EXTENT_HOLE || memcmp(a->bytes, b->bytes, (size_t)a->size) == 0;
}

/* By fingerprints, so no data is fetched. */
static STATUS compare_contents(const walk_step steps[static 2], bool *same) {
    const entry *a = steps[0].e, *b = steps[1].e;
    *same = a->size == b->size && span_equal(a->target, b->target) && a->major == b->major &&
            a->minor == b->minor;
    if (!*same || a->type != ENTRY_FILE || (a->has_object && same_object(a, b)))
        return OK;
    const directory_cursor *x = steps[0].parent, *y = steps[1].parent;
    if (x && y && a->extents && digest_equal(&x->list.recipe, &y->list.recipe) &&
        a->first_extent == b->first_extent && a->extents == b->extents)
        return OK;
    SCOPED(file_cursor) first = {0};
    SCOPED(file_cursor) second = {0};
    TRY(walk_open_file(&steps[0], &first));
    TRY(walk_open_file(&steps[1], &second));
    while (*same) {
        const extent *p, *q;
        uint64_t offset;
        TRY(file_next(&first, 0, &p, &offset));
        TRY(file_next(&second, 0, &q, &offset));
        if (!p || !q)
            break;
        *same = same_extent(p, q);
    }
    return OK;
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
    if (steps[0].depth >= TREE_MAX_DEPTH)
        return failure(ERR_DAMAGED, "the snapshot is more than %d directories deep", TREE_MAX_DEPTH);
    SCOPED(directory_cursor) first;
    SCOPED(directory_cursor) second;
    directory_cursor *cursors[] = {&first, &second};
    const entry *at[2];
    for (size_t i = 0; i < 2; i++) {
        directory_open(cursors[i], &c->sources[i], is_directory(steps[i].e) ? steps[i].e : &(entry){0});
        cursors[i]->seen = &c->seen[i];
    }
    TRY(directory_next(&first, &at[0]));
    TRY(directory_next(&second, &at[1]));
    while (at[0] || at[1]) {
        int order = !at[0] ? 1 : !at[1] ? -1 : span_compare(at[0]->name, at[1]->name);
        walk_step below[2];
        for (size_t i = 0; i < 2; i++)
            below[i] = (walk_step){.e = (i ? order >= 0 : order <= 0) ? at[i] : NULL,
                                   .parent = cursors[i],
                                   .src = &c->sources[i],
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
        TRY(compare_contents(steps, &same));
        if (!same || !same_metadata(a, b))
            TRY(report(c, same ? CHANGE_METADATA : CHANGE_CONTENT, a, b));
    }
    bool both = is_directory(a) && is_directory(b);
    return (both ? !same_object(a, b) : is_directory(a) || is_directory(b)) ? compare_children(c, steps) : OK;
}

status tree_diff(vault *const sides[static 2], const node starts[static 2], const char *path,
                 const diff_visitor *visitor) {
    SCOPED(comparison) c = {visitor, {{sides[0], PREFETCH_ALL}, {sides[1], PREFETCH_ALL}}};
    buf_add(&c.path, span_text(path));
    walk_step steps[2];
    for (size_t i = 0; i < 2; i++)
        steps[i] = (walk_step){.e = &starts[i].e, .small = starts[i].small.at, .src = &c.sources[i]};
    return compare(&c, steps);
}
