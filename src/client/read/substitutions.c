#include "client/read/substitutions.h"

#include "base/idmap.h"
#include "base/operation.h"
#include "client/requests.h"

/* A writer could add any number of useless ones. Only an owner or an admin can do so for a retired package.
 */
enum { MOST_TRIES_FOR_A_CHUNK = 32 };

static STATUS open_substitution(vault *v, const object_view *view, extents *out) {
    SCOPED(buf) body = SECRET_BUF;
    SCOPED(codec) unused = {0};
    SCOPED(object) opened = {.content = SECRET_BUF};
    digest replaced;
    TRY(vault_unseal_on_any_thread(v, view, &body));
    TRY(object_decode(view, buf_span(&body), &unused, &opened));
    return substitution_decode(&opened, &replaced, out);
}

static STATUS visit_stored(vault *v, const digest *id, span stored, const substitution_visitor *visitor) {
    AUTO_FREE extents list = {0};
    object_view view;
    const digest *replaced = NULL;
    status result = object_parse_expected(stored, id, &view);
    if (result == OK && view.kind == OBJECT_SUBSTITUTION) {
        replaced = &view.packages[0];
        result = open_substitution(v, &view, &list);
    }
    if (result != ERR_DAMAGED)
        TRY(result);
    return visitor->visit(visitor->context, replaced, replaced && result == OK ? &list : NULL);
}

status substitutions_each(vault *v, id_list packages, const substitution_visitor *visitor,
                          have_reply *states) {
    get_substitutions_request request = {.vault = v->id, .packages = packages};
    SCOPED(get_substitutions_reply) reply = {0};
    do {
        TRY(check_cancelled());
        TRY(ask_get_substitutions(v->s->storage, &request, &reply));
        const get_objects_reply *page = &reply.objects;
        for (size_t i = 0; i < page->ids.n; i++) {
            /* A listing that does not advance would go on for ever. */
            if (digest_compare(&page->ids.at[i], &request.after) <= 0)
                return failure(ERR_DAMAGED, "the server lists substitutions out of order");
            request.after = page->ids.at[i];
            TRY(visit_stored(v, &request.after, page->pieces.at[i], visitor));
        }
    } while (reply.has_more && reply.objects.ids.n);
    for (size_t i = 0; states && i < reply.packages.states.n; i++)
        vec_add(&states->states, reply.packages.states.at[i]);
    return OK;
}

void substitute_reader_free(substitute_reader *r) {
    chunk_reader_free(&r->packages);
    buf_free(&r->found);
}

/* One chunk that is looked for, however many items have it. */
typedef struct {
    const extent *x;
    size_t tries;
    span data; /* empty until it is found */
    extent source;
} wanted_chunk;

typedef struct {
    wanted_chunk *wanted;
    idmap by_fingerprint;
    fetch_items
        failed; /* the places where the last step did not find them. Each has its chunk as its owner */
    fetch_items to_try;
} chunk_search;

static void chunk_search_free(chunk_search *search) {
    free(search->wanted);
    idmap_free(&search->by_fingerprint);
    free(search->failed.at);
    free(search->to_try.at);
}

static status add_places(void *context, const digest *replaced, const extents *list) {
    chunk_search *search = context;
    (void)replaced;
    for (size_t i = 0; list && i < list->n; i++) {
        const extent *x = &list->at[i];
        wanted_chunk *wanted = idmap_get(&search->by_fingerprint, &x->chunk.fingerprint);
        if (!wanted || wanted->data.n || wanted->tries == MOST_TRIES_FOR_A_CHUNK)
            continue;
        wanted->tries++;
        *vec_push(&search->to_try) = (fetch_item){.x = *x, .owner = wanted};
    }
    return OK;
}

static STATUS find_places(chunk_search *search, vault *v, digests *bad) {
    AUTO_FREE digests packages = {0};
    SCOPED(idmap) listed = {0};
    vec_each (item, &search->failed) {
        if (!idmap_get(&listed, &item->x.chunk.package) && packages.n < BATCH_MAX_ITEMS)
            vec_add(&packages, item->x.chunk.package);
        idmap_put(&listed, &item->x.chunk.package, item);
    }
    SCOPED(have_reply) states = {0};
    search->to_try.n = 0;
    TRY(substitutions_each(v, ID_LIST(packages), &(substitution_visitor){add_places, search}, &states));
    for (size_t i = 0; i < states.states.n; i++)
        if (states.states.at[i] == HAVE_YES)
            vec_add(bad, packages.at[i]);
    return OK;
}

static void take_outcome(substitute_reader *r, chunk_search *search, const fetch_item *tried) {
    wanted_chunk *wanted = tried->owner;
    if (tried->fault) {
        vec_add(&search->failed, *tried);
    } else if (wanted->data.n == 0 && tried->data.n == wanted->x->size) {
        wanted->data = (span){.p = r->found.p + r->found.n, .n = tried->data.n};
        wanted->source = tried->x;
        buf_add(&r->found, tried->data);
    }
}

static STATUS try_places(substitute_reader *r, chunk_search *search) {
    search->failed.n = 0;
    for (size_t done = 0; done < search->to_try.n;) {
        item_group group = {.at = search->to_try.at + done, .n = search->to_try.n - done};
        TRY(chunk_reader_read_some(&r->packages, &group));
        vec_each (tried, &group)
            take_outcome(r, search, tried);
        done += group.n;
    }
    return OK;
}

static void start_search(substitute_reader *r, item_group group, chunk_search *search) {
    size_t bytes = 0;
    search->wanted = xcalloc(group.n, sizeof *search->wanted);
    for (size_t i = 0; i < group.n; i++) {
        const fetch_item *item = &group.at[i];
        if (!item->fault)
            continue;
        search->wanted[i].x = &item->x;
        bytes += (size_t)item->x.size;
        idmap_put(&search->by_fingerprint, &item->x.chunk.fingerprint, &search->wanted[i]);
        vec_add(&search->failed, *item);
    }
    /* The chunks will point into this buffer, so it must not move while it is filled. */
    r->found.n = 0;
    buf_room(&r->found, bytes);
}

status substitutes_read(substitute_reader *r, vault *v, item_group group, digests *bad) {
    SCOPED(chunk_search) search = {0};
    start_search(r, group, &search);
    for (int steps = 0; steps < MOST_SUBSTITUTION_STEPS && search.failed.n; steps++) {
        TRY(find_places(&search, v, bad));
        TRY(try_places(r, &search));
    }
    vec_each (item, &group) {
        if (!item->fault)
            continue;
        const wanted_chunk *wanted = idmap_get(&search.by_fingerprint, &item->x.chunk.fingerprint);
        if (wanted->data.n != item->x.size)
            continue;
        item->fault = NULL;
        item->data = wanted->data;
        item->is_substituted = true;
        item->source = wanted->source;
    }
    return OK;
}
