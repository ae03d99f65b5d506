#include "client/read/chunk_walk.h"

#include "crypto/sha256.h"

enum { DIRECTORY_KEY_BYTES = 16 };

void chunk_walk_free(chunk_walk *walk) {
    object_reader_free(&walk->objects);
    diskmap_free(&walk->seen);
}

status walk_file_chunks(const walk_step *step, diskmap *finished, chunk_visitor *visit, void *context) {
    SCOPED(file_cursor) file = {0};
    TRY(walk_open_file(step, &file));
    file.finished = finished;
    for (;;) {
        const extent *x;
        uint64_t offset;
        TRY(file_next(&file, 0, &x, &offset));
        if (!x)
            return OK;
        if (x->kind == EXTENT_CHUNK)
            TRY(visit(context, step->e, x));
    }
}

static status visit_entry(void *context, walk_step *step) {
    chunk_walk *walk = context;
    if (step->e->type == ENTRY_FILE)
        return walk_file_chunks(step, &walk->seen, walk->visit, walk->context);
    if (!step->e->has_object || walk->enters_every_directory)
        return OK;
    /* The key includes the path, so that the walk still notices a directory that one snapshot uses twice. */
    digest key = SHA256_OF(SPAN_OF(step->e->object), span_text(step->path));
    return diskmap_add(&walk->seen, (span){.p = key.b, .n = DIRECTORY_KEY_BYTES}, &step->descend);
}

static status pass_on_damage(void *context, const char *path) {
    const chunk_walk *walk = context;
    return walk->damaged(walk->context, path);
}

status chunk_walk_snapshot(chunk_walk *walk, const history_item *item) {
    if (!item->opened)
        return history_item_is_readable(item) ? walk->damaged(walk->context, "/") : OK;
    walk->seen.memory = KNOWN_LEAVES_MEMORY;
    if (walk->objects.v != item->v) {
        object_reader_free(&walk->objects);
        walk->objects = (object_reader){.v = item->v, .mode = PREFETCH_ALL};
    } else if (!walk->enters_every_directory && session_format(item->v->s) >= FORMAT_2) {
        /* Most of what is older has been seen. */
        walk->objects.mode = PREFETCH_RECENT;
    }
    if (!walk->enters_every_directory)
        object_reader_next_snapshot(&walk->objects, &item->summary.root,
                                    history_item_root(walk->following, item->v));
    SCOPED(node) root = {0};
    node_set(&root, &item->summary.root, NULL);
    tree_visitor visitor = {.visit = visit_entry,
                            .damaged = pass_on_damage,
                            .context = walk,
                            .known_leaves = walk->enters_every_directory ? NULL : &walk->seen};
    return tree_walk(&walk->objects, &root, "", &visitor);
}
