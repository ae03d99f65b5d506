#include "client/read/diff.h"

#include "client/read/contents.h"

/* The indices of all that comes in pairs. A step without an entry means that its side has no such path. */
enum { BEFORE, AFTER, SIDES };

typedef struct {
    object_reader src;
    diskmap directories_seen;
} diff_side;

typedef struct {
    const diff_visitor *visitor;
    diff_side sides[SIDES];
    content_comparer contents;
    buf path;
} comparison;

static void comparison_free(comparison *c) {
    for (size_t side = 0; side < SIDES; side++) {
        object_reader_free(&c->sides[side].src);
        diskmap_free(&c->sides[side].directories_seen);
    }
    content_comparer_free(&c->contents);
    buf_free(&c->path);
}

static bool is_directory(const entry *e) {
    return e && e->type == ENTRY_DIRECTORY;
}

static bool same_object(const entry *a, const entry *b) {
    if (a->has_object != b->has_object)
        return false;
    return !a->has_object || digest_equal(&a->object, &b->object);
}

/* Whether they are small files with the same run of extents in the same shared recipe. */
static bool same_small_file(const walk_step steps[static SIDES]) {
    const entry *a = steps[BEFORE].e, *b = steps[AFTER].e;
    if (!steps[BEFORE].parent || !steps[AFTER].parent || a->extents == 0)
        return false;
    return digest_equal(&steps[BEFORE].parent->list.recipe, &steps[AFTER].parent->list.recipe) &&
           a->first_extent == b->first_extent && a->extents == b->extents;
}

static bool same_metadata(const entry *a, const entry *b) {
    return a->mode == b->mode && a->uid == b->uid && a->gid == b->gid &&
           timestamp_compare(a->mtime, b->mtime) == 0 && span_equal(a->xattrs, b->xattrs) &&
           a->inode_flags == b->inode_flags;
}

/* The two entries are of one type. What a directory holds is compared apart. */
static STATUS compare_contents(comparison *c, const walk_step steps[static SIDES], bool *same) {
    const entry *a = steps[BEFORE].e, *b = steps[AFTER].e;
    bool same_device = a->major == b->major && a->minor == b->minor;
    *same = a->size == b->size && span_equal(a->target, b->target) && same_device;
    if (!*same || a->type != ENTRY_FILE)
        return OK;
    bool same_large_file = a->has_object && same_object(a, b);
    if (same_large_file || same_small_file(steps))
        return OK;
    return contents_compare(&c->contents, steps, path_text(&c->path), same);
}

static STATUS report(comparison *c, reed_change_kind kind, const walk_step steps[static SIDES]) {
    return c->visitor->changed(c->visitor->context, kind, path_text(&c->path), steps[BEFORE].e,
                               steps[AFTER].e);
}

static STATUS report_if_changed(comparison *c, const walk_step steps[static SIDES]) {
    const entry *before = steps[BEFORE].e, *after = steps[AFTER].e;
    if (!before)
        return report(c, REED_CHANGE_ADDED, steps);
    if (!after)
        return report(c, REED_CHANGE_REMOVED, steps);
    if (before->type != after->type)
        return report(c, REED_CHANGE_TYPE, steps);
    bool same_contents;
    TRY(compare_contents(c, steps, &same_contents));
    if (!same_contents)
        return report(c, REED_CHANGE_CONTENT, steps);
    if (c->visitor->include_metadata && !same_metadata(before, after))
        return report(c, REED_CHANGE_METADATA, steps);
    return OK;
}

static bool same_nested_entries(const entry *a, const entry *b) {
    if (!span_equal(a->nested, b->nested) || a->extents != b->extents)
        return false;
    return a->extents == 0 || (digest_equal(&a->object, &b->object) && a->first_extent == b->first_extent);
}

static bool children_may_differ(const entry *before, const entry *after) {
    if (is_directory(before) && is_directory(after))
        return !same_object(before, after) || !same_nested_entries(before, after);
    return is_directory(before) || is_directory(after);
}

/* What is not a directory is opened as an empty one. */
static void open_children(directory_cursor *cursor, diff_side *side, const walk_step *step) {
    if (is_directory(step->e))
        walk_open_directory(step, cursor);
    else
        directory_open(cursor, &side->src, &(entry){.type = ENTRY_DIRECTORY});
    cursor->seen = &side->directories_seen;
}

/* The earlier name of two entries, of which one may be NULL. */
static span earlier_name(const entry *a, const entry *b) {
    if (!a)
        return b->name;
    if (!b)
        return a->name;
    return span_compare(a->name, b->name) <= 0 ? a->name : b->name;
}

static STATUS compare_entries(comparison *c, const walk_step steps[static SIDES]);

/* Merges the two lists of entries, which are both in the order of names. */
static STATUS compare_children(comparison *c, const walk_step steps[static SIDES]) {
    SCOPED(directory_cursor) before;
    SCOPED(directory_cursor) after;
    open_children(&before, &c->sides[BEFORE], &steps[BEFORE]);
    open_children(&after, &c->sides[AFTER], &steps[AFTER]);
    directory_cursor *cursors[SIDES] = {&before, &after};
    const entry *next[SIDES];
    TRY(directory_next(&before, &next[BEFORE]));
    TRY(directory_next(&after, &next[AFTER]));

    size_t depth = steps[BEFORE].depth;
    while (next[BEFORE] || next[AFTER]) {
        if (depth == TREE_MAX_DEPTH)
            return failure(ERR_DAMAGED, "it is more than %d directories deep", TREE_MAX_DEPTH);
        span name = earlier_name(next[BEFORE], next[AFTER]);
        walk_step below[SIDES];
        for (size_t side = 0; side < SIDES; side++) {
            below[side] =
                (walk_step){.parent = cursors[side], .src = &c->sides[side].src, .depth = depth + 1};
            if (next[side] && span_equal(next[side]->name, name))
                below[side].e = next[side];
        }
        size_t length = path_push(&c->path, name);
        TRY(compare_entries(c, below));
        c->path.n = length;
        for (size_t side = 0; side < SIDES; side++)
            if (below[side].e)
                TRY(directory_next(cursors[side], &next[side]));
    }
    return OK;
}

static status compare_entries(comparison *c, const walk_step steps[static SIDES]) {
    TRY(report_if_changed(c, steps));
    if (children_may_differ(steps[BEFORE].e, steps[AFTER].e))
        return compare_children(c, steps);
    return OK;
}

static walk_step start_side(comparison *c, size_t side, const diff_tree *tree) {
    object_reader *src = &c->sides[side].src;
    *src = (object_reader){.v = tree->v, .mode = PREFETCH_ALL};
    contents_watch(&c->contents, side, src);
    return (walk_step){.e = &tree->start->e, .small = tree->start->small.at, .src = src};
}

status tree_diff(const diff_tree *before, const diff_tree *after, const diff_visitor *visitor) {
    SCOPED(comparison) c = {.visitor = visitor};
    if (strcmp(before->path, after->path) == 0)
        buf_add(&c.path, span_text(before->path));
    walk_step steps[SIDES];
    steps[BEFORE] = start_side(&c, BEFORE, before);
    steps[AFTER] = start_side(&c, AFTER, after);
    status result = compare_entries(&c, steps);
    if (result == ERR_DAMAGED)
        return failure(ERR_DAMAGED, "the comparison is cut short: %s: %s", status_message(),
                       path_text(&c.path));
    return result;
}
