/* The source that hands over the tree of an existing snapshot, as changing its tags does. */
#include "client/backup/sources/sources.h"

typedef struct {
    snapshot_source source;
    const summary *original;
} existing_tree_source;

static status fill(snapshot_source *self, snapshot_draft *draft, backup_report *report) {
    (void)report;
    draft_reuse_tree(draft, ((existing_tree_source *)self)->original);
    return OK;
}

snapshot_source *existing_tree_source_new(const summary *original) {
    existing_tree_source *tree = xcalloc(1, sizeof *tree);
    *tree = (existing_tree_source){.source = {.fill = fill}, .original = original};
    vec_each (path, &original->paths)
        strings_add(&tree->source.paths, *path);
    return &tree->source;
}
