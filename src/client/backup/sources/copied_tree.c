/* The walk runs ahead of the downloads. So it does not call the pipeline itself, but queues its calls as
 * orders among the extents, and the fetcher delivers both in their order. */
#include "client/backup/sources/copied_tree.h"

#include "base/file.h"
#include "base/operation.h"
#include "client/read/fetcher.h"

typedef struct {
    snapshot_source source;
    const history_item *original;
    const char *folder;
} copied_tree_source;

typedef enum {
    ORDER_BEGIN,
    ORDER_END,
    ORDER_RECALLED_FILE,
    ORDER_HELD_CHUNK,   /* one that the new vault has already */
    ORDER_DAMAGED_FILE, /* about the file that has begun */
    ORDER_DAMAGED_DIRECTORY,
} order_kind;

typedef struct {
    order_kind kind;
    node self;
    char *path;
    digest key;
    recalled_file file;
    buf bytes; /* a directory's note, an encoded extent, or why something is damaged */
} order;

static void order_free(order *o) {
    node_free(&o->self);
    free(o->path);
    recalled_file_free(&o->file);
    buf_free(&o->bytes);
    free(o);
}
DEFINE_OWNED(order, order_free)

/* An entry that the pipeline has been given, and that has not ended. */
typedef struct {
    char *path;
    entry_outcome outcome;
} begun_entry;

typedef struct {
    const vault *from;
    const strings *saved_paths;
    pipeline *pipeline;
    fetcher *fetch;
    /* These belong to the thread that delivers. */
    backup_report *report;
    VEC(begun_entry) begun;
} copying;

static void copying_free(copying *c) {
    fetcher_release(&c->fetch);
    vec_each (open, &c->begun)
        free(open->path);
    free(c->begun.at);
}

/* Delivering. */

static begun_entry *innermost(const copying *c) {
    return &c->begun.at[c->begun.n - 1];
}

static entry_start start_of(const order *o) {
    return (entry_start){.path = span_text(o->path),
                         .e = entry_without_contents(&o->self.e),
                         .key = o->key,
                         .note = buf_span(&o->bytes)};
}

static void report_damaged_file(const copying *c, const char *path, const char *why) {
    AUTO_FREE char *shown = path_abridged(path);
    report_skipped(c->report, path, ERR_DAMAGED, "cannot copy %s: %s", shown, why);
}

static void abandon_file(const copying *c, const char *why) {
    if (innermost(c)->outcome != END_ABANDONED)
        report_damaged_file(c, innermost(c)->path, why);
    innermost(c)->outcome = END_ABANDONED;
}

static STATUS begin_entry(copying *c, const order *o) {
    entry_start start = start_of(o);
    *vec_push(&c->begun) = (begun_entry){.path = xstrdup(o->path), .outcome = END_WHOLE};
    return pipeline_begin_entry(c->pipeline, &start);
}

static STATUS end_entry(copying *c) {
    begun_entry ended = *innermost(c);
    c->begun.n--;
    free(ended.path);
    return pipeline_end_entry(c->pipeline, ended.outcome);
}

static STATUS add_recalled_file(const copying *c, const order *o) {
    entry_start start = start_of(o);
    status result = pipeline_add_recalled_file(c->pipeline, &start, &o->file);
    if (result != ERR_DAMAGED)
        return result;
    AUTO_FREE char *why = xstrdup(status_message());
    TRY(pipeline_status(c->pipeline));
    report_damaged_file(c, o->path, why);
    return pipeline_add_entry(c->pipeline, &start, END_ABANDONED);
}

static STATUS carry_out(copying *c, order *o) {
    switch (o->kind) {
    case ORDER_BEGIN:
        return begin_entry(c, o);
    case ORDER_END:
        return end_entry(c);
    case ORDER_RECALLED_FILE:
        return add_recalled_file(c, o);
    case ORDER_HELD_CHUNK:
        return pipeline_add_extent(c->pipeline, buf_span(&o->bytes));
    case ORDER_DAMAGED_FILE:
        abandon_file(c, buf_string(&o->bytes));
        break;
    case ORDER_DAMAGED_DIRECTORY:
        report_skipped(c->report, o->path, ERR_DAMAGED, "cannot copy all of %s: %s", o->path,
                       buf_string(&o->bytes));
        innermost(c)->outcome = END_UNLISTED;
        break;
    }
    return OK;
}

static status deliver(void *context, const fetch_item *item) {
    copying *c = context;
    OWNED(order) o = item->owner;
    if (item->fault == fetch_stopped)
        return OK;
    if (o)
        return carry_out(c, o);
    if (item->fault)
        abandon_file(c, item->fault);
    if (innermost(c)->outcome == END_ABANDONED)
        return OK;
    if (item->x.kind == EXTENT_HOLE)
        return pipeline_add_hole(c->pipeline, item->x.size);
    c->report->bytes_read += item->data.n;
    return pipeline_add_bytes(c->pipeline, item->data);
}

/* Walking. */

static order *order_new(order_kind kind) {
    order *o = xcalloc(1, sizeof *o);
    o->kind = kind;
    return o;
}

static order *order_to_begin(const char *path, const entry *e) {
    order *o = order_new(ORDER_BEGIN);
    node_set(&o->self, e, NULL);
    o->path = xstrdup(path);
    return o;
}

/* Takes the order over. */
static STATUS queue_order(const copying *c, order *o) {
    return fetcher_add(c->fetch, &(extent){.kind = EXTENT_HOLE}, o, 0);
}

static STATUS queue_end(const copying *c) {
    return queue_order(c, order_new(ORDER_END));
}

/* The status message says why. `path` may be NULL. */
static order *order_for_damage(order_kind kind, const char *path) {
    order *o = order_new(kind);
    buf_printf(&o->bytes, "%s", status_message());
    o->path = path ? xstrdup(path) : NULL;
    return o;
}

/* An object's id covers all below it. */
static digest key_of_object(const copying *c, const entry *e) {
    uint32_t kind[] = {e->type, e->type == ENTRY_DIRECTORY ? e->marks : 0};
    return SHA256_OF(span_text("reed object"), SPAN_OF(c->from->id), SPAN_OF(e->object), SPAN_OF(kind));
}

/* It is zero for a file without chunks, which costs nothing to read. */
static digest key_of_extents(const extent *list, size_t count) {
    SCOPED(buf) contents = {0};
    bool has_chunk = false;
    for (const extent *x = list; x < list + count; x++) {
        buf_var(&contents, x->kind);
        buf_var(&contents, x->size);
        if (x->kind == EXTENT_CHUNK)
            buf_value(&contents, x->chunk.fingerprint);
        else if (x->kind == EXTENT_INLINE)
            buf_put(&contents, x->bytes, (size_t)x->size);
        has_chunk |= x->kind == EXTENT_CHUNK;
    }
    return has_chunk ? SHA256_OF(span_text("reed extents"), buf_span(&contents)) : (digest){0};
}

/* Within one repository a file is cut in the same places, so only the chunks that have changed are read. */
static STATUS queue_extent(const copying *c, const extent *x) {
    extent held = *x;
    if (x->kind != EXTENT_CHUNK || !pipeline_can_recall_chunk(c->pipeline, &held))
        return fetcher_add(c->fetch, x, NULL, 0);
    order *o = order_new(ORDER_HELD_CHUNK);
    extent_write(&held, &o->bytes);
    return queue_order(c, o);
}

static STATUS queue_extents(const copying *c, file_cursor *file) {
    for (;;) {
        const extent *x;
        uint64_t offset;
        TRY(file_next(file, 0, &x, &offset));
        if (!x)
            return OK;
        TRY(queue_extent(c, x));
    }
}

static STATUS queue_file(const copying *c, const walk_step *at) {
    SCOPED(file_cursor) file = {0};
    order *start = order_to_begin(at->path, at->e);
    status result = walk_open_file(at, &file);
    if (result == OK && at->e->has_object)
        start->key = key_of_object(c, at->e);
    else if (result == OK && file.count)
        start->key = key_of_extents(file.list, file.count);
    if (!digest_is_zero(&start->key) && pipeline_can_recall_file(c->pipeline, &start->key, &start->file)) {
        start->kind = ORDER_RECALLED_FILE;
        return queue_order(c, start);
    }
    TRY(queue_order(c, start));
    if (result == OK)
        result = queue_extents(c, &file);
    if (result == ERR_DAMAGED)
        result = queue_order(c, order_for_damage(ORDER_DAMAGED_FILE, NULL));
    TRY(result);
    return queue_end(c);
}

static status visit(void *context, walk_step *at) {
    const copying *c = context;
    if (at->e->type == ENTRY_FILE)
        return queue_file(c, at);
    order *start = order_to_begin(at->path, at->e);
    start->self.e.marks = marks_to_give_again(at->e, at->path, c->saved_paths);
    if (at->e->has_object) {
        start->key = key_of_object(c, &start->self.e);
        at->descend =
            !pipeline_can_recall_directory(c->pipeline, &start->key, span_text(at->path), &start->bytes);
        if (at->descend)
            start->bytes.n = 0;
    }
    TRY(queue_order(c, start));
    return at->descend ? OK : queue_end(c);
}

static status leave(void *context, const walk_step *at) {
    (void)at;
    return queue_end(context);
}

static status note_damaged_directory(void *context, const char *path) {
    return queue_order(context, order_for_damage(ORDER_DAMAGED_DIRECTORY, path));
}

/* The directories above the folder are made up, so that the copy tells nothing of them but their names. */
static STATUS queue_ancestors(const copying *c, const char *folder, timestamp time, size_t *count) {
    entry root = implied_directory((span){0}, time);
    *count = 0;
    if (strcmp(folder, "/") == 0)
        return OK;
    TRY(queue_order(c, order_to_begin("/", &root)));
    *count = 1;
    const char *name = folder + 1;
    for (const char *end = strchr(name, '/'); end; end = strchr(name, '/')) {
        AUTO_FREE char *path = xstrndup(folder, (size_t)(end - folder));
        entry directory =
            implied_directory((span){.p = (const uint8_t *)name, .n = (size_t)(end - name)}, time);
        TRY(queue_order(c, order_to_begin(path, &directory)));
        *count += 1;
        name = end + 1;
    }
    return OK;
}

static status fill(snapshot_source *self, snapshot_draft *draft, backup_report *report) {
    const copied_tree_source *tree = (const copied_tree_source *)self;
    const history_item *original = tree->original;
    SCOPED(object_reader) objects = {.v = original->v, .mode = PREFETCH_ALL};
    SCOPED(node) start = {0};
    SCOPED(copying) c = {.from = original->v, .saved_paths = &original->summary.paths, .report = report};
    size_t ancestors;
    status found = tree_resolve(&objects, &original->summary.root, tree->folder, &start);
    if (found == ERR_DAMAGED)
        return history_explain_damage(original);
    TRY(found);
    TRY(draft_open_pipeline(draft, &(pipeline_request){0}, &c.pipeline));
    c.fetch = fetcher_new(original->v, true, deliver, &c);

    TRY(queue_ancestors(&c, tree->folder, original->root.time, &ancestors));
    tree_visitor visitor = {.visit = visit, .leave = leave, .damaged = note_damaged_directory, .context = &c};
    TRY(tree_walk(&objects, &start, tree->folder, &visitor));
    for (size_t i = 0; i < ancestors; i++)
        TRY(queue_end(&c));
    TRY(fetcher_drain(c.fetch));
    return report->damaged ? history_require_still_there(original) : OK;
}

/* A folder above some of the original's paths stands for those, and any other for itself. */
static void set_paths(copied_tree_source *tree) {
    const summary *contents = &tree->original->summary;
    span folder = span_text(tree->folder);
    SCOPED(strings) paths = {0};
    bool lies_in_a_path = false;
    vec_each (path, &contents->paths) {
        if (path_is_within(span_text(*path), folder))
            strings_add(&paths, *path);
        else
            lies_in_a_path |= path_is_within(folder, span_text(*path));
    }
    if (paths.n == 0 || lies_in_a_path)
        strings_add(&paths, tree->folder);
    source_set_paths(&tree->source, &paths);
    vec_each (path, &contents->missing)
        if (path_is_within(span_text(*path), folder))
            source_note_missing(&tree->source, *path);
}

snapshot_source *copied_tree_source_new(const history_item *original, const char *folder) {
    copied_tree_source *tree = xcalloc(1, sizeof *tree);
    *tree = (copied_tree_source){
        .source = {.fill = fill, .is_repeatable = true}, .original = original, .folder = folder};
    set_paths(tree);
    return &tree->source;
}
