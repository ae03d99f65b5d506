#include "server/access_log/tree_index.h"

#include "base/threads.h"
#include "crypto/sha256.h"
#include "journal/entry.h"

/* Forgotten snapshots stay in the index, so it starts afresh once it has grown by this many since it took in
 * its largest load. */
enum { MAX_FURTHER_SNAPSHOTS = 100000 };

typedef struct {
    int64_t newest;     /* the serial of the last snapshot that was loaded */
    snapshot_tops tops; /* sorted by their top */
} vault_trees;

void tree_index_free(tree_index *index) {
    for (size_t i = 0; i < index->vaults.cap; i++) {
        vault_trees *trees = index->vaults.slots[i].value;
        if (trees)
            free(trees->tops.at);
        free(trees);
    }
    idmap_free(&index->vaults);
    index->vaults = (idmap){0};
    index->snapshots = 0;
    index->largest_load = 0;
}

/* The caller holds the lock. */
static vault_trees *trees_of(tree_index *index, const tree_query *query) {
    bool has_same_serials = index->renumberings == query->position->renumberings &&
                            line_equal(index->line, query->position->line);
    if (!has_same_serials || index->snapshots > index->largest_load + MAX_FURTHER_SNAPSHOTS)
        tree_index_free(index);
    index->renumberings = query->position->renumberings;
    index->line = query->position->line;

    digest key = sha256(SPAN_OF(query->vault));
    vault_trees *trees = idmap_get(&index->vaults, &key);
    if (!trees) {
        trees = xcalloc(1, sizeof *trees);
        idmap_put(&index->vaults, &key, trees);
    }
    return trees;
}

static int64_t newest_loaded(tree_index *index, const tree_query *query) {
    LOCK(&index->lock);
    return trees_of(index, query)->newest;
}

static int compare_tops(const void *a, const void *b) {
    return ORDER(((const snapshot_top *)a)->top, ((const snapshot_top *)b)->top);
}

static void take_in(tree_index *index, vault_trees *trees, const snapshot_tops *loaded) {
    size_t before = trees->tops.n;
    vec_each (row, loaded) {
        if (row->id <= trees->newest)
            continue;
        vec_add(&trees->tops, *row);
        trees->newest = row->id;
    }
    size_t added = trees->tops.n - before;
    if (added)
        vec_sort(&trees->tops, compare_tops);
    index->snapshots += added;
    index->largest_load = GREATER(index->largest_load, added);
}

static void add_snapshots_of_top(const snapshot_tops *tops, int64_t object, int64_t summary, digests *out) {
    if (tops->n == 0)
        return;
    const snapshot_top *first =
        bsearch(&(snapshot_top){.top = object}, tops->at, tops->n, sizeof *tops->at, compare_tops);
    if (!first)
        return;
    while (first > tops->at && first[-1].top == object)
        first--;
    const snapshot_top *end = first;
    bool has_summary = false;
    for (; end < tops->at + tops->n && end->top == object; end++)
        has_summary |= end->summary == summary;
    for (const snapshot_top *each = first; each < end; each++)
        if (!has_summary || each->summary == summary)
            vec_add(out, each->hash);
}

/* False if the index has started afresh since `after` was read from it. */
static bool look_up(tree_index *index, const tree_query *query, int64_t after, const snapshot_tops *loaded,
                    digests *out) {
    LOCK(&index->lock);
    vault_trees *trees = trees_of(index, query);
    if (trees->newest < after)
        return false;
    take_in(index, trees, loaded);
    vec_each (object, query->objects)
        add_snapshots_of_top(&trees->tops, *object, query->summary, out);
    return true;
}

status tree_index_find(tree_index *index, const tree_query *query, digests *out) {
    AUTO_FREE snapshot_tops loaded = {0};
    AUTO_FREE digests found = {0};
    int64_t after = newest_loaded(index, query);
    TRY(snapshots_list_tops(query->catalog, query->vault, after, &loaded));
    while (!look_up(index, query, after, &loaded, &found)) {
        after = 0;
        TRY(snapshots_list_tops(query->catalog, query->vault, after, &loaded));
    }
    out->n = 0;
    if (found.n == 0)
        return OK;
    OWNED(db) conn = NULL;
    TRY(catalog_read(query->catalog, &conn));
    return snapshots_select(conn, query->vault, found.at, found.n, out);
}
