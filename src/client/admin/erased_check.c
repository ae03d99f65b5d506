#include "client/admin/erased_check.h"

#include "base/text.h"
#include "client/read/chunk_walk.h"

static status skip_chunk(void *context, const entry *file, const extent *chunk) {
    (void)context;
    (void)file;
    (void)chunk;
    return OK;
}

static status note_damage(void *context, const char *path) {
    bool *met_damage = context;
    (void)path;
    *met_damage = true;
    return OK;
}

static STATUS verify_metadata(chunk_walk *walk, history_item *item) {
    const bool *met_damage = walk->context;
    status result = history_open(item);
    if (result == OK)
        result = chunk_walk_snapshot(walk, item);
    if (result == ERR_DAMAGED || (result == OK && *met_damage))
        return failure(ERR_DAMAGED, "the erased snapshot %s is damaged", short_id(&item->root.id).s);
    return result;
}

status verify_erased_snapshots(vault *v) {
    SCOPED(history) unerased = {.scope = ALL_SNAPSHOTS};
    SCOPED(history) all = {.scope = ALL_AND_ERASED};
    TRY(history_add(&unerased, v));
    TRY(history_add(&all, v));
    if (all.damaged > unerased.damaged)
        return failure(ERR_DAMAGED, "the root of an erased snapshot is damaged");

    SCOPED(idmap) is_unerased = {0};
    vec_each (item, &unerased.items)
        idmap_put(&is_unerased, &item->root.id, item);
    bool met_damage = false;
    SCOPED(chunk_walk) walk = {.visit = skip_chunk, .damaged = note_damage, .context = &met_damage};
    vec_each (item, &all.items)
        if (!idmap_get(&is_unerased, &item->root.id))
            TRY(verify_metadata(&walk, item));
    return OK;
}
