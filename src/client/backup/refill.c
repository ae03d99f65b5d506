/* A new cache learns from the snapshots that this very identity signed. Another writer's could pair a
 * fingerprint with the wrong package. */
#include "base/operation.h"
#include "client/backup/cache.h"
#include "client/read/history.h"
#include "client/read/walk.h"

enum { MOST_SNAPSHOTS = 8 };

static status learn(void *context, const digest *id, const object *o, const digest *place) {
    cache *c = context;
    AUTO_FREE extents list = {0};
    if (o->kind == OBJECT_RECIPE)
        TRY(recipe_decode(o, &list));
    vec_each (x, &list)
        if (x->kind == EXTENT_CHUNK)
            cache_put_chunk(c, &x->chunk);
    digest key = cache_object_key(o, place);
    cache_put_object(c, &key, id, &o->salt, true);
    return OK;
}

static status read_recipes(void *context, walk_step *step) {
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

static status pass_over(void *context, const char *path) {
    (void)context;
    notice(NOTICE_DETAIL, "the cache goes without %s: %s", path, status_message());
    return OK;
}

static STATUS learn_from(cache *c, history_item *item) {
    SCOPED(source) src = {item->v, PREFETCH_ALL, learn, c};
    SCOPED(node) root = {0};
    status result = history_open(item);
    if (result != OK)
        return result == ERR_DAMAGED ? OK : result;
    node_set(&root, &item->about.root, NULL);
    progress_begin("rebuilding the cache", item->about.bytes, true);
    result = tree_walk(&src, &root, "", &(tree_visitor){read_recipes, NULL, pass_over});
    progress_end();
    return result;
}

status cache_refill(cache *c, vault *v) {
    if (!may_read(vault_head(v), v->s->self))
        return OK;
    SCOPED(history) h = {0};
    TRY(history_add(&h, v));
    history_item *chosen[MOST_SNAPSHOTS];
    size_t count = 0;
    for (size_t i = h.items.n; i-- && count < MOST_SNAPSHOTS;) {
        const snapshot *s = &h.items.at[i].root;
        bool wanted = s->signer == v->s->self->entry;
        for (size_t j = 0; j < count; j++)
            wanted &= !span_equal(SPAN_OF(chosen[j]->root.paths), SPAN_OF(s->paths));
        if (wanted)
            chosen[count++] = &h.items.at[i];
    }
    while (count)
        TRY(learn_from(c, chosen[--count]));
    return OK;
}
