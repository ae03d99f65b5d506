#include "client/backup/sources/restic/walk.h"

#include "base/idmap.h"
#include "base/operation.h"
#include "client/backup/sources/restic/feed.h"
#include "client/backup/sources/restic/routes.h"
#include "client/read/walk.h"

/* A few trees that each name the next one twice stand for more files than any disk holds. So the entries of
 * trees that the snapshot has had before are bounded by those of the others. */
enum { FREE_REPEATS = 1 << 18, REPEATS_FOR_EACH = 256 };
/* How many of a directory's subdirectories are looked at before their turn. */
enum { DIRECTORIES_AHEAD = 16 };

/* restic records neither what it excluded nor what it could not read. So any directory may have held more,
 * and `restore --delete` must delete nothing in it. */
enum {
    MARKS_OF_SAVED = DIRECTORY_PARTIAL,
    MARKS_OF_LEADING = DIRECTORY_PARTIAL | DIRECTORY_NOT_SAVED,
    MARKS_OF_DAMAGED = DIRECTORY_PARTIAL | DIRECTORY_NOT_SAVED | DIRECTORY_UNREADABLE,
};

typedef struct {
    restic_source *from;
    pipeline *to;
    node_feed *feed;
    routes routes;
    digest series; /* the same for the snapshots of one host and set of paths */
    buf path;
    size_t depth;
    idmap seen_trees;
    uint64_t first_entries, repeated_entries;
} tree_walker;

static void tree_walker_free(tree_walker *w) {
    node_feed_release(&w->feed);
    routes_free(&w->routes);
    buf_free(&w->path);
    idmap_free(&w->seen_trees);
}

typedef struct open_tree open_tree;

/* How a subdirectory is to be given: from its tree, or from the note of what it became before. */
typedef struct {
    const restic_node *node;
    tree_request *request;
    open_tree *opened; /* NULL until its tree has been seen */
    buf note;
    digest key;
    bool may_only_lead; /* it then has no key, since its marks depend on the snapshot's paths */
} subdirectory;

/* A directory whose nodes are being given, or soon will be. */
struct open_tree {
    const restic_tree *tree;
    bool only_leads;
    subdirectory ahead[DIRECTORIES_AHEAD]; /* a ring */
    size_t prepared, taken;                /* counts of subdirectories */
    size_t next_to_prepare;                /* among the nodes */
};

static void subdirectory_free(subdirectory *sub);

static void open_tree_free(open_tree *open) {
    for (size_t i = open->taken; i < open->prepared; i++)
        subdirectory_free(&open->ahead[i % DIRECTORIES_AHEAD]);
}

static void subdirectory_free(subdirectory *sub) {
    if (sub->opened)
        open_tree_free(sub->opened);
    free(sub->opened);
    tree_request_release(&sub->request);
    buf_free(&sub->note);
}

/* NULL unless the node cannot even be named in its directory. */
static const char *why_unnamed(const restic_tree *tree, size_t index) {
    const restic_node *child = tree->nodes.at[index];
    if (child->state == NODE_UNUSABLE && !entry_name_is_valid(child->e.name))
        return child->problem;
    if (index > 0 && span_equal(tree->nodes.at[index - 1]->e.name, child->e.name))
        return "restic's tree has that name twice, and the first one is kept";
    return NULL;
}

static bool loses_names(const restic_tree *tree) {
    for (size_t i = 0; i < tree->nodes.n; i++)
        if (why_unnamed(tree, i))
            return true;
    return false;
}

static tree_request *request_tree(const tree_walker *w, const digest *id) {
    digest directory = SHA256_OF(SPAN_OF(w->series), buf_span(&w->path));
    return tree_loader_request(w->from->reading->trees, id, &directory);
}

static void prepare(tree_walker *w, const open_tree *parent, const restic_node *child, subdirectory *out) {
    size_t length = path_push(&w->path, child->e.name);
    span path = buf_span(&w->path);
    *out = (subdirectory){.node = child};
    out->may_only_lead = parent->only_leads && routes_may_pass(&w->routes, path);
    if (!out->may_only_lead)
        out->key = SHA256_OF(span_text("restic tree"), SPAN_OF(child->key));
    if (out->may_only_lead || !pipeline_can_recall_directory(w->to, &out->key, path, &out->note))
        out->request = request_tree(w, &child->key);
    w->path.n = length;
}

/* Prepares as many subdirectories as there is room for, and at least `needed`. */
static void look_ahead(tree_walker *w, open_tree *open, size_t needed) {
    for (; open->next_to_prepare < open->tree->nodes.n; open->next_to_prepare++) {
        const restic_node *child = open->tree->nodes.at[open->next_to_prepare];
        if (child->e.type != ENTRY_DIRECTORY || why_unnamed(open->tree, open->next_to_prepare))
            continue;
        size_t waiting = open->prepared - open->taken;
        if (waiting == DIRECTORIES_AHEAD ||
            (waiting >= needed && !tree_loader_has_room(w->from->reading->trees)))
            return;
        prepare(w, open, child, &open->ahead[open->prepared % DIRECTORIES_AHEAD]);
        open->prepared++;
    }
}

/* The walker's path is that of the subdirectory. */
static void open_subdirectory(tree_walker *w, subdirectory *sub, const restic_tree *tree) {
    if (!sub->opened) {
        sub->opened = xcalloc(1, sizeof *sub->opened);
        sub->opened->tree = tree;
        sub->opened->only_leads =
            sub->may_only_lead && routes_only_pass(&w->routes, buf_span(&w->path), tree);
    }
    look_ahead(w, sub->opened, 0);
}

/* Also asks for the trees below those that have come, so that the walk need not wait at each level. */
static void look_further_ahead(tree_walker *w, open_tree *open) {
    for (size_t i = open->taken; i < open->prepared && tree_loader_has_room(w->from->reading->trees); i++) {
        subdirectory *sub = &open->ahead[i % DIRECTORIES_AHEAD];
        const restic_tree *tree = sub->request && !sub->opened ? tree_request_peek(sub->request) : NULL;
        if (!tree)
            continue;
        size_t length = path_push(&w->path, sub->node->e.name);
        open_subdirectory(w, sub, tree);
        w->path.n = length;
    }
}

static STATUS count_entries(tree_walker *w, const digest *id, const restic_tree *tree) {
    if (idmap_get(&w->seen_trees, id))
        w->repeated_entries += tree->nodes.n;
    else
        w->first_entries += tree->nodes.n;
    idmap_put(&w->seen_trees, id, w);
    if (w->repeated_entries <= FREE_REPEATS + REPEATS_FOR_EACH * w->first_entries)
        return OK;
    w->from->is_unusable = true;
    return failure(ERR_FAILED, "its trees name the same directories over and over, more than %d times each",
                   REPEATS_FOR_EACH);
}

static STATUS walk_nodes(tree_walker *w, open_tree *open);

static STATUS walk_subtree(tree_walker *w, restic_node *child, subdirectory *sub) {
    const restic_tree *tree;
    status result = tree_request_await(sub->request, &tree);
    if (result == ERR_DAMAGED)
        return feed_begin_directory(
            w->feed, child, &(directory_facts){.marks = MARKS_OF_DAMAGED, .damage = status_message()});
    TRY(result);
    TRY(count_entries(w, &child->key, tree));
    open_subdirectory(w, sub, tree);
    directory_facts facts = {.marks = sub->opened->only_leads ? MARKS_OF_LEADING : MARKS_OF_SAVED,
                             .key = sub->key,
                             .loses_names = loses_names(tree)};
    TRY(feed_begin_directory(w->feed, child, &facts));
    return walk_nodes(w, sub->opened);
}

static STATUS walk_directory(tree_walker *w, open_tree *parent, restic_node *child) {
    look_ahead(w, parent, 1);
    look_further_ahead(w, parent);
    SCOPED(subdirectory) sub = parent->ahead[parent->taken % DIRECTORIES_AHEAD];
    parent->taken++;

    size_t length = path_push(&w->path, child->e.name);
    w->depth++;
    if (sub.request)
        TRY(walk_subtree(w, child, &sub));
    else
        TRY(feed_begin_directory(w->feed, child,
                                 &(directory_facts){.marks = MARKS_OF_SAVED, .note = buf_span(&sub.note)}));
    w->depth--;
    w->path.n = length;
    return feed_end_directory(w->feed);
}

static void warn_of_windows(const tree_walker *w, const restic_node *child) {
    restic_reading *reading = w->from->reading;
    if (!child->has_windows_attributes || reading->has_warned_of_windows)
        return;
    reading->has_warned_of_windows = true;
    warning("the attributes that only Windows has are not imported: times of creation, flags such as hidden, "
            "and security descriptors");
}

static STATUS walk_node(tree_walker *w, open_tree *parent, size_t index) {
    restic_node *child = parent->tree->nodes.at[index];
    const char *why = why_unnamed(parent->tree, index);
    if (why)
        return feed_unnamed(w->feed, child, why);
    if (child->state == NODE_UNUSABLE)
        return feed_skipped(w->feed, child, child->problem);
    if (w->depth == TREE_MAX_DEPTH)
        return feed_skipped(w->feed, child, "it lies deeper than reed's limit");
    warn_of_windows(w, child);
    return child->e.type == ENTRY_DIRECTORY ? walk_directory(w, parent, child) : feed_entry(w->feed, child);
}

static status walk_nodes(tree_walker *w, open_tree *open) {
    for (size_t i = 0; i < open->tree->nodes.n; i++)
        TRY(walk_node(w, open, i));
    return check_cancelled();
}

static digest series_of(const restic_source *from) {
    SCOPED(buf) encoded = {0};
    buf_text(&encoded, from->host);
    buf_strings(&encoded, &from->source.paths);
    return sha256(buf_span(&encoded));
}

status walk_restic_snapshot(restic_source *from, pipeline *to, backup_report *report) {
    const restic_snapshot *original = from->original;
    SCOPED(tree_walker) w = {.from = from,
                             .to = to,
                             .feed = node_feed_new(to, &from->reading->data_readers, report),
                             .routes = routes_of(&original->paths),
                             .series = series_of(from)};
    OWNED(tree_request) request = request_tree(&w, &original->tree);
    const restic_tree *tree;
    status result = tree_request_await(request, &tree);
    from->is_unusable = result == ERR_DAMAGED;
    TRY(result);

    /* restic has no node for the root. */
    entry_start root = {.path = span_text("/"), .e = implied_directory(span_text(""), original->time)};
    TRY(pipeline_begin_entry(to, &root));
    SCOPED(open_tree) top = {.tree = tree, .only_leads = true};
    TRY(walk_nodes(&w, &top));
    TRY(feed_finish(w.feed));
    return pipeline_end_entry(to, END_WHOLE);
}
