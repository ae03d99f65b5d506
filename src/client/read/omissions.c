#include "client/read/omissions.h"

#include "base/file.h"
#include "base/operation.h"

typedef struct {
    const omission_visitor *visitor;
    const strings *missing; /* these have been given already */
} omission_walk;

static STATUS give_skipped_names(const omission_walk *w, const char *directory, span names) {
    SCOPED(buf) path = {0};
    reader in = reader_of(names);
    for (span name; skipped_next(&in, &name);) {
        buf_set(&path, span_text(directory));
        path_push(&path, name);
        if (!strings_has(w->missing, buf_string(&path)))
            TRY(w->visitor->omitted(w->visitor->context, REED_OMISSION_SKIPPED, buf_string(&path)));
    }
    return OK;
}

static status visit(void *context, const char *path, const entry *e, bool *descend) {
    const omission_walk *w = context;
    const omission_visitor *visitor = w->visitor;
    *descend = e->type == ENTRY_DIRECTORY;
    if (e->marks & FILE_CHANGED)
        TRY(visitor->omitted(visitor->context, REED_OMISSION_CHANGED, path));
    if (e->marks & DIRECTORY_UNREADABLE)
        TRY(visitor->omitted(visitor->context, REED_OMISSION_UNLISTED, path));
    TRY(give_skipped_names(w, path, e->skipped));
    if (e->marks & DIRECTORY_SKIPPED_MORE)
        TRY(visitor->omitted(visitor->context, REED_OMISSION_MORE, path));
    return check_cancelled();
}

status list_omissions(const history_item *item, const node *start, const char *path,
                      const omission_visitor *visitor, uint64_t *damaged_paths) {
    const summary *contents = &item->summary;
    if (contents->unrecorded & UNRECORDED_OMISSIONS)
        return failure(ERR_FAILED, "snapshot %s was made in format 1, which does not record what was skipped",
                       short_id(&item->root.id).s);
    vec_each (missing, &contents->missing)
        if (path_is_within(span_text(*missing), span_text(path)))
            TRY(visitor->omitted(visitor->context, REED_OMISSION_SOURCE, *missing));
    omission_walk w = {.visitor = visitor, .missing = &contents->missing};
    browser b = {.visit = visit, .context = &w};
    status walked = browse_tree(&b, item->v, start, path, 0);
    *damaged_paths = b.damaged_paths;
    TRY(walked);
    return browser_require_undamaged(&b);
}
