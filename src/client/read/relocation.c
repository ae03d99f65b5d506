#include "client/read/relocation.h"

#include "base/threads.h"
#include "client/requests.h"

void relocation_free(relocation *moved) {
    diskmap_free(&moved->absent);
    diskmap_free(&moved->places);
}

static STATUS note_absent_packages(relocation *moved, const digests *packages, bool *any) {
    SCOPED(have_reply) reply = {0};
    TRY(ask_have(moved->v->s->storage, &(have_request){.vault = moved->v->id, .ids = ID_LIST(*packages)},
                 &reply));
    *any = false;
    for (size_t i = 0; i < packages->n; i++) {
        if (reply.states.at[i] == HAVE_YES)
            continue;
        *any = true;
        TRY(diskmap_put(&moved->absent, SPAN_OF(packages->at[i]), span_text("")));
    }
    return OK;
}

/* A suspect package may still give this chunk, which then stays where it is. */
static status note_place(void *context, const fetch_item *item) {
    relocation *moved = context;
    chunk_place key = place_of_chunk(&item->x);
    SCOPED(buf) encoded = SECRET_BUF;
    if (item->fault == fetch_stopped)
        return OK;
    if (!item->fault)
        extent_write(item->is_substituted ? &item->source : &item->x, &encoded);
    LOCK(&moved->lock);
    return diskmap_put(&moved->places, SPAN_OF(key), item->fault ? span_text("") : buf_span(&encoded));
}

static STATUS needs_place(relocation *moved, const extent *x, bool *needs) {
    chunk_place key = place_of_chunk(x);
    bool is_known = false;
    LOCK(&moved->lock);
    TRY(diskmap_get(&moved->absent, SPAN_OF(key.package), NULL, needs));
    TRY(diskmap_get(&moved->places, SPAN_OF(key), NULL, &is_known));
    *needs = *needs && !is_known;
    return OK;
}

status relocation_learn(relocation *moved, const object *recipe) {
    bool any_absent = false;
    if (recipe->packages.n)
        TRY(note_absent_packages(moved, &recipe->packages, &any_absent));
    if (!any_absent)
        return OK;
    AUTO_FREE extents list = {0};
    TRY(recipe_decode(recipe, &list));
    OWNED(fetcher) fetch = fetcher_new(moved->v, false, note_place, moved);
    vec_each (x, &list) {
        bool needs = false;
        if (x->kind == EXTENT_CHUNK)
            TRY(needs_place(moved, x, &needs));
        if (needs)
            TRY(fetcher_add(fetch, x, NULL, 0));
    }
    return fetcher_drain(fetch);
}

status relocation_apply(relocation *moved, extent *x) {
    if (x->kind != EXTENT_CHUNK)
        return OK;
    chunk_place key = place_of_chunk(x);
    SCOPED(buf) encoded = SECRET_BUF;
    bool has_moved;
    TRY(diskmap_get(&moved->places, SPAN_OF(key), &encoded, &has_moved));
    if (!has_moved)
        return OK;
    if (encoded.n == 0)
        return failure(ERR_DAMAGED, "its data is lost");
    reader in = reader_of(buf_span(&encoded));
    extent_read(&in, x);
    return OK;
}
