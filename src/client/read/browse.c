#include "client/read/browse.h"

#include "base/operation.h"
#include "base/text.h"

typedef struct {
    browser *browser;
    size_t max_depth;
} browse_walk;

void browser_note_damage(browser *b, const char *path) {
    file_notice(NOTICE_WARNING, path, "damaged: %s: %s", path, status_message());
    b->damaged_paths++;
}

status browser_require_undamaged(const browser *b) {
    if (b->damaged_paths)
        return failure(ERR_DAMAGED, "%s could not be read. See: reed check",
                       counted(b->damaged_paths, "path").s);
    return OK;
}

static status on_damage(void *context, const char *path) {
    const browse_walk *w = context;
    browser_note_damage(w->browser, path);
    return OK;
}

static status visit_within_depth(void *context, walk_step *step) {
    const browse_walk *w = context;
    if (w->max_depth && step->depth == w->max_depth)
        step->descend = false;
    return w->browser->visit(w->browser->context, step->path, step->e, &step->descend);
}

status browse_tree(browser *b, vault *v, const node *start, const char *path, size_t max_depth) {
    SCOPED(object_reader) src = {.v = v, .mode = max_depth == 1 ? PREFETCH_NONE : PREFETCH_DIRECTORIES};
    browse_walk w = {.browser = b, .max_depth = max_depth};
    tree_visitor visitor = {.visit = visit_within_depth, .damaged = on_damage, .context = &w};
    return tree_walk(&src, start, path, &visitor);
}

/* After damage, a cursor goes on with the next part of the directory. */
static STATUS survive_damage(browser *b, const char *path, status result) {
    if (result != ERR_DAMAGED)
        return result;
    AUTO_FREE char *shown = path_abridged(path);
    browser_note_damage(b, shown);
    return OK;
}

status browse_directory(browser *b, vault *v, const entry *directory, const char *path, const char *after) {
    SCOPED(object_reader) src = {.v = v, .mode = PREFETCH_NONE};
    SCOPED(diskmap) seen = {0};
    SCOPED(buf) child_path = {0};
    SCOPED(directory_cursor) cursor;
    directory_open(&cursor, &src, directory);
    cursor.seen = &seen;
    if (after)
        TRY(survive_damage(b, path, directory_seek(&cursor, span_text(after))));
    for (;;) {
        const entry *child;
        status result = directory_next(&cursor, &child);
        if (result != OK) {
            TRY(survive_damage(b, path, result));
            continue;
        }
        if (!child)
            return OK;
        if (after && span_compare(child->name, span_text(after)) <= 0)
            continue;
        buf_set(&child_path, span_text(path));
        path_push(&child_path, child->name);
        bool descend = false;
        TRY(b->visit(b->context, path_text(&child_path), child, &descend));
    }
}

status select_searched_snapshots(session *s, const char *vault_name, const history_filter *filter,
                                 const strings *names, history *h, history_choice *out) {
    TRY(load_filtered_history(s, vault_name, filter, may_read, h));
    if (names->n) {
        TRY(history_find_all(h, names, out));
    } else {
        vec_each (item, &h->items)
            vec_add(out, item);
    }
    if (out->n == 0 && h->filtered_out.n)
        warning("no snapshot passes the filters, so none was searched");
    return history_open_all(h);
}
