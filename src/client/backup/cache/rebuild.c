/* Fills a new cache from the snapshots that this very identity signed. Another writer's could pair a
 * fingerprint with the wrong package. */
#include "base/operation.h"
#include "client/backup/cache/cache.h"
#include "client/read/history.h"
#include "client/read/object_reader.h"
#include "client/read/walk.h"

enum { MOST_SNAPSHOTS = 8 };

static status cache_object(void *context, const digest *id, const object *o, const digest *place) {
    cache *c = context;
    AUTO_FREE extents list = {0};
    if (o->kind == OBJECT_RECIPE)
        TRY(recipe_decode(o, &list));
    vec_each (x, &list)
        if (x->kind == EXTENT_CHUNK)
            cache_put_chunk(c, &x->chunk);
    digest key = cache_object_key(o, place);
    cache_put_object(c, &key, id, &o->salt, CHUNK_CACHE_STORED);
    return OK;
}

/* Going through a file's extents opens its recipes, so that cache_object sees them. */
static status open_recipes(void *context, walk_step *step) {
    (void)context;
    if (step->e->type != ENTRY_FILE)
        return OK;
    SCOPED(file_cursor) file = {0};
    TRY(walk_open_file(step, &file));
    const extent *x;
    uint64_t offset;
    do
        TRY(file_next(&file, 0, &x, &offset));
    while (x);
    progress_add(step->e->size);
    return OK;
}

static status skip_damage(void *context, const char *path) {
    (void)context;
    file_notice(NOTICE_DETAIL, path, "the cache goes without %s: %s", path, status_message());
    return OK;
}

static STATUS cache_snapshot(cache *c, history_item *item) {
    status result = history_open(item);
    if (result == ERR_DAMAGED)
        return OK;
    TRY(result);
    SCOPED(object_reader) objects = {.v = item->v, .mode = PREFETCH_ALL, .watch = cache_object, .context = c};
    SCOPED(node) root = {0};
    node_set(&root, &item->summary.root, NULL);
    progress_begin("rebuilding the cache", item->summary.bytes, true);
    result = tree_walk(&objects, &root, "", &(tree_visitor){.visit = open_recipes, .damaged = skip_damage});
    progress_end();
    return result;
}

static bool has_same_paths(history_item *const *chosen, size_t count, const snapshot *candidate) {
    for (size_t i = 0; i < count; i++)
        if (span_equal(SPAN_OF(chosen[i]->root.paths), SPAN_OF(candidate->paths)))
            return true;
    return false;
}

/* It takes the newest snapshot of each list of paths, and caches the oldest of those first. */
status cache_rebuild(cache *c, vault *v) {
    if (!may_read(vault_head(v), v->s->self))
        return OK;
    SCOPED(history) h = {0};
    TRY(history_add(&h, v));
    history_item *newest_first[MOST_SNAPSHOTS];
    size_t count = 0;
    for (size_t i = h.items.n; i > 0 && count < MOST_SNAPSHOTS; i--) {
        history_item *item = &h.items.at[i - 1];
        if (item->root.signer == v->s->self->slot && !has_same_paths(newest_first, count, &item->root))
            newest_first[count++] = item;
    }
    for (size_t i = count; i > 0; i--)
        TRY(cache_snapshot(c, newest_first[i - 1]));
    return OK;
}
