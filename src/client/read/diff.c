/* Two trees side by side. */
#include "base/report.h"
#include "client/read/walk.h"

/* A few recipes that each name the next many times describe more chunks than anyone can compare. */
#define MOST_REREAD (128 * MIB)

typedef struct {
    source src;
    diskmap directories, recipes; /* that were read */
    uint64_t reread;
} side;

typedef struct {
    const diff_visitor *visitor;
    side sides[2];
    buf path;
} comparison;

static void comparison_free(comparison *c) {
    for (side *s = c->sides; s < c->sides + 2; s++) {
        source_free(&s->src);
        diskmap_free(&s->directories);
        diskmap_free(&s->recipes);
    }
    buf_free(&c->path);
}

static status count_rereading(void *context, const digest *id, const object *o, const digest *place) {
    side *s = context;
    bool fresh = true;
    if (!place)
        TRY(diskmap_add(&s->recipes, SPAN_OF(*id), &fresh));
    s->reread += fresh ? 0 : KIB + o->content.n + (o->objects.n + o->packages.n) * sizeof(digest);
    return OK;
}

static uint64_t reread(const comparison *c) {
    return c->sides[0].reread + c->sides[1].reread;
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
    SCOPED(file_cursor) first = {0};
    SCOPED(file_cursor) second = {0};
    TRY(walk_open_file(&steps[0], &first));
    TRY(walk_open_file(&steps[1], &second));
    for (uint64_t most = GREATER(reread(c), MOST_REREAD); *same;) {
        const extent *p, *q;
        uint64_t offset;
        TRY(file_next(&first, 0, &p, &offset));
        TRY(file_next(&second, 0, &q, &offset));
        if (!p || !q)
            break;
        *same = same_extent(p, q) && reread(c) <= most;
        if (reread(c) > most)
            warning("%s repeats itself too much to be compared, and counts as changed", path_text(&c->path));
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
        c.sides[i].src = (source){sides[i], PREFETCH_ALL, count_rereading, &c.sides[i]};
        steps[i] = (walk_step){.e = &starts[i].e, .small = starts[i].small.at, .src = &c.sides[i].src};
    }
    status result = compare(&c, steps);
    return result == ERR_DAMAGED ? failure(ERR_DAMAGED, "the comparison is cut short: %s: %s",
                                           status_message(), path_text(&c.path))
                                 : result;
}
