/* Bringing a cache up to date after its vault has lost, pruned or retired something. */
#include "base/operation.h"
#include "client/backup/cache/internal.h"
#include "client/read/fetcher.h"
#include "client/requests.h"

/* Ids to ask the server about, each with the row that it came from. */
typedef struct {
    digests ids;
    VEC(int64_t) rows;
} id_batch;

typedef struct {
    id_batch packages, objects;
    extents chunks; /* one for each of the packages */
} item_page;

static void item_page_free(item_page *page) {
    free(page->packages.ids.at);
    free(page->packages.rows.at);
    free(page->objects.ids.at);
    free(page->objects.rows.at);
    wipe(page->chunks.at, page->chunks.n * sizeof(extent));
    free(page->chunks.at);
}

static void add_to_page(void *context, const chunk_cache_row *row) {
    item_page *page = context;
    SCOPED(cache_item) item = {0};
    if (!cache_item_decode(row->bytes, &item))
        return;
    id_batch *batch = item.is_object ? &page->objects : &page->packages;
    vec_add(&batch->ids, item.id);
    vec_add(&batch->rows, row->id);
    if (!item.is_object)
        vec_add(&page->chunks, cache_item_extent(&item));
}

static STATUS revalidate_batch(cache *c, const vault *v, bool are_objects, const id_batch *batch,
                               have_reply *reply) {
    static const chunk_cache_state states[] = {[HAVE_YES] = CHUNK_CACHE_STORED,
                                               [HAVE_LOST] = CHUNK_CACHE_LOST,
                                               [HAVE_RETIRED] = CHUNK_CACHE_RETIRED};
    if (batch->ids.n == 0)
        return OK;
    have_request request = {.vault = v->id, .objects = are_objects, .ids = ID_LIST(batch->ids)};
    TRY(check_cancelled());
    TRY(ask_have(v->s->storage, &request, reply));
    for (size_t i = 0; i < batch->rows.n; i++) {
        if (reply->states.at[i] == HAVE_NO)
            chunk_cache_drop_row(c->db, batch->rows.at[i]);
        else
            chunk_cache_set_row_state(c->db, batch->rows.at[i], states[reply->states.at[i]]);
    }
    return OK;
}

/* The fetcher has verified the chunk, so it does not matter who wrote the substitution. */
static status learn_substitute(void *context, const fetch_item *item) {
    if (!item->fault && item->is_substituted)
        cache_put_chunk(context, &item->source);
    return OK;
}

static bool is_elsewhere(have_state state) {
    return state == HAVE_LOST || state == HAVE_RETIRED;
}

static STATUS follow_substitutions(cache *c, vault *v, const item_page *page, const have_reply *reply) {
    OWNED(fetcher) fetch = NULL;
    for (size_t i = 0; i < LESSER(page->chunks.n, reply->states.n); i++) {
        if (!is_elsewhere(reply->states.at[i]) || page->chunks.at[i].size == 0)
            continue;
        if (!fetch) {
            TRY(vault_unlock(v));
            fetch = fetcher_new(v, false, learn_substitute, c);
        }
        TRY(fetcher_add(fetch, &page->chunks.at[i], NULL, 0));
    }
    return fetch ? fetcher_drain(fetch) : OK;
}

static STATUS revalidate_page(cache *c, vault *v, const item_page *page) {
    SCOPED(have_reply) reply = {0};
    TRY(revalidate_batch(c, v, true, &page->objects, &reply));
    TRY(revalidate_batch(c, v, false, &page->packages, &reply));
    if (c->format >= FORMAT_2 && !c->drops_unused)
        TRY(follow_substitutions(c, v, page, &reply));
    return OK;
}

static STATUS revalidate_all_items(cache *c, vault *v) {
    for (int64_t after = 0;;) {
        SCOPED(item_page) page = {0};
        int64_t last = chunk_cache_scan(c->db, after, BATCH_MAX_ITEMS, add_to_page, &page);
        if (last == after)
            break;
        TRY(revalidate_page(c, v, &page));
        after = last;
    }
    /* No snapshot needed the chunks that are still retired. */
    chunk_cache_drop_retired(c->db);
    return OK;
}

status cache_revalidate(cache *c, vault *v, const vault_info *info, bool always) {
    cache_drop_uncommitted(c);
    bool vault_lost_something =
        c->header.prune_count != info->prune_count || c->header.damage != info->damage;
    if (always || vault_lost_something) {
        c->generation++;
        chunk_cache_drop_directory_notes(c->db);
        TRY(revalidate_all_items(c, v));
    }
    c->header.prune_count = info->prune_count;
    c->header.damage = info->damage;
    cache_save_header(c);
    return OK;
}
