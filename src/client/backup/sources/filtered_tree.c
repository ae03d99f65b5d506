#include "client/backup/sources/filtered_tree.h"

#include "base/operation.h"
#include "client/backup/writer/directory_note.h"
#include "client/read/chunk_walk.h"

typedef struct {
    snapshot_source source;
    tree_filter *filter;
    const summary *original;
    bool was_filled;
} filtered_tree_source;

void tree_filter_free(tree_filter *filter) {
    diskmap_free(&filter->bundles);
    diskmap_free(&filter->counted);
    diskmap_free(&filter->file_parts);
    diskmap_free(&filter->learnt);
    relocation_free(&filter->moved);
}

/* What is left out. Damage there does not matter, since that is one reason to leave it out. */

typedef struct {
    tree_filter *filter;
    pattern_walk matching;
    tree_counts counts;
} removal;

static void removal_free(removal *r) {
    free(r->matching.at);
}

static status note_bundle(void *bundles, const entry *file, const extent *x) {
    (void)file;
    return x->chunk.bundle_size ? diskmap_put(bundles, SPAN_OF(x->chunk.package), span_text("")) : OK;
}

static status count_removed(void *context, walk_step *at) {
    removal *r = context;
    r->counts.directories += at->e->type == ENTRY_DIRECTORY;
    if (at->e->type != ENTRY_FILE)
        return OK;
    r->counts.files++;
    r->counts.bytes += at->e->size;
    if (!r->filter->notes_bundles)
        return OK;
    return walk_file_chunks(at, &r->filter->file_parts, note_bundle, &r->filter->bundles);
}

static STATUS count_removed_directory(tree_filter *filter, const walk_step *at, tree_counts *out) {
    const entry *e = at->e;
    SCOPED(buf) known = {0};
    bool is_known = false;
    if (e->has_object)
        TRY(diskmap_get(&filter->counted, SPAN_OF(e->object), &known, &is_known));
    if (is_known) {
        memcpy(out, known.p, sizeof *out);
        return OK;
    }
    SCOPED(object_reader) objects = {.v = filter->v,
                                     .mode = filter->notes_bundles ? PREFETCH_ALL : PREFETCH_DIRECTORIES};
    SCOPED(node) start = {0};
    removal r = {.filter = filter};
    node_set(&start, e, NULL);
    TRY(tree_walk(&objects, &start, at->path,
                  &(tree_visitor){.visit = count_removed, .damaged = ignore_damage, .context = &r}));
    *out = r.counts;
    return e->has_object ? diskmap_put(&filter->counted, SPAN_OF(e->object), SPAN_OF(*out)) : OK;
}

/* Counts the entry if it is left out. Either way it says whether the walk must go into it. */
static STATUS leave_out_if_matching(removal *r, walk_step *at, bool *is_left_out) {
    tree_filter *filter = r->filter;
    const entry *e = at->e;
    bool may_match_below;
    *is_left_out = at->depth > 0 &&
                   patterns_match_name(filter->excludes, &r->matching, at->depth, e->name, &may_match_below);
    if (!*is_left_out)
        return at->descend && e->has_object
                   ? diskmap_get(filter->ways, span_text(at->path), NULL, &at->descend)
                   : OK;
    at->descend = false;
    if (e->type != ENTRY_DIRECTORY) {
        status result = count_removed(r, at);
        return result == ERR_DAMAGED ? OK : result;
    }
    tree_counts below;
    TRY(count_removed_directory(filter, at, &below));
    r->counts.files += below.files;
    r->counts.directories += below.directories;
    r->counts.bytes += below.bytes;
    return OK;
}

static status visit_for_bundles(void *context, walk_step *at) {
    bool is_left_out;
    return leave_out_if_matching(context, at, &is_left_out);
}

status tree_filter_note_bundles(tree_filter *filter, const summary *original) {
    SCOPED(removal) r = {.filter = filter};
    SCOPED(object_reader) objects = {.v = filter->v};
    SCOPED(node) root = {0};
    node_set(&root, &original->root, NULL);
    return tree_walk(&objects, &root, "",
                     &(tree_visitor){.visit = visit_for_bundles, .damaged = ignore_damage, .context = &r});
}

/* What is kept. */

typedef struct {
    tree_filter *filter;
    const summary *original;
    tree_editor editor;
    VEC(entry_outcome) outcomes; /* of the directories that the walk is in */
    removal removed;
} filtering;

static void filtering_free(filtering *f) {
    removal_free(&f->removed);
    free(f->outcomes.at);
}

/* An object is learnt for one place only, since a tree that had it in two would be damaged. */
static status learn_object(void *context, const digest *id, const object *o, const digest *place) {
    filtering *f = context;
    bool is_new;
    TRY(diskmap_add(&f->filter->learnt, SPAN_OF(*id), &is_new));
    if (!is_new)
        return OK;
    cache_learn_object(f->editor.cache, id, o, place);
    return holds_recipe(o) ? relocation_learn(&f->filter->moved, o) : OK;
}

static STATUS give_extents(filtering *f, const walk_step *at) {
    entry_consumer *to = f->editor.consumer;
    SCOPED(file_cursor) file = {0};
    TRY(walk_open_file(at, &file));
    for (;;) {
        const extent *old;
        uint64_t offset;
        TRY(file_next(&file, 0, &old, &offset));
        if (!old)
            return OK;
        extent x = *old;
        TRY(relocation_apply(&f->filter->moved, &x));
        TRY(to->extent(to, &x));
    }
}

static status visit(void *context, walk_step *at) {
    filtering *f = context;
    entry_consumer *to = f->editor.consumer;
    const entry *e = at->e;
    bool is_left_out;
    TRY(leave_out_if_matching(&f->removed, at, &is_left_out));
    if (is_left_out) {
        /* So a restore with --delete spares the file, as after a backup that excludes it. */
        f->outcomes.at[f->outcomes.n - 1] = END_PARTIAL;
        return OK;
    }
    bool keeps_object = e->has_object && !at->descend;
    entry_start start = {.path = span_text(at->path), .e = keeps_object ? *e : entry_without_contents(e)};
    start.e.marks = marks_to_give_again(e, at->path, &f->original->paths);
    TRY(to->begin(to, &start));
    if (at->descend) {
        vec_add(&f->outcomes, END_WHOLE);
        return OK;
    }
    if (e->type == ENTRY_FILE && !keeps_object)
        TRY(give_extents(f, at));
    return to->end(to, END_WHOLE);
}

static status leave(void *context, const walk_step *at) {
    filtering *f = context;
    (void)at;
    f->outcomes.n--;
    return f->editor.consumer->end(f->editor.consumer, f->outcomes.at[f->outcomes.n]);
}

/* Leaving it out unasked would lose what a later backup can still heal. */
static status stop_at_damage(void *context, const char *path) {
    (void)context;
    return failure(
        ERR_DAMAGED,
        "%s is damaged, and would have to be written again: %s. Heal it with a backup, or take it out too",
        path, status_message());
}

static uint64_t less_by(uint64_t total, uint64_t part) {
    return total - LESSER(total, part);
}

static status fill(snapshot_source *self, snapshot_draft *draft, backup_report *report) {
    filtered_tree_source *tree = (filtered_tree_source *)self;
    tree_filter *filter = tree->filter;
    const summary *original = tree->original;
    /* The vault has lost or retired something since the last draft. */
    if (tree->was_filled) {
        relocation_free(&filter->moved);
        diskmap_free(&filter->learnt);
    }
    tree->was_filled = true;
    filter->moved.v = filter->v;

    SCOPED(filtering) f = {.filter = filter, .original = original, .removed = {.filter = filter}};
    SCOPED(object_reader) objects = {.v = filter->v, .watch = learn_object, .context = &f};
    SCOPED(node) root = {0};
    node_set(&root, &original->root, NULL);
    TRY(draft_edit_tree(draft, original, &f.editor));
    TRY(tree_walk(&objects, &root, "",
                  &(tree_visitor){.visit = visit, .leave = leave, .damaged = stop_at_damage, .context = &f}));
    report->files = less_by(original->files, f.removed.counts.files);
    report->directories = less_by(original->directories, f.removed.counts.directories);
    report->bytes = less_by(original->bytes, f.removed.counts.bytes);
    return OK;
}

snapshot_source *filtered_tree_source_new(tree_filter *filter, const summary *original) {
    filtered_tree_source *tree = xcalloc(1, sizeof *tree);
    *tree = (filtered_tree_source){
        .source = {.fill = fill, .is_repeatable = true}, .filter = filter, .original = original};
    vec_each (path, &original->paths)
        strings_add(&tree->source.paths, *path);
    return &tree->source;
}
