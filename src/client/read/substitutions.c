#include "client/read/substitutions.h"

#include "base/idmap.h"
#include "base/operation.h"
#include "client/requests.h"

enum { PLACES_AT_A_TIME = 1024 };

static STATUS open_substitution(vault *v, const object_view *view, extents *out) {
    SCOPED(buf) body = SECRET_BUF;
    SCOPED(codec) unused = {0};
    SCOPED(object) opened = {.content = SECRET_BUF};
    digest replaced;
    TRY(vault_unseal_on_any_thread(v, view, &body));
    TRY(object_decode(view, buf_span(&body), &unused, &opened));
    return substitution_decode(&opened, &replaced, out);
}

static STATUS visit_stored(vault *v, const digest *id, const digest *replaced, span stored,
                           const substitution_visitor *visitor) {
    AUTO_FREE extents list = {0};
    object_view view;
    status result = object_parse_expected(stored, id, &view);
    if (result == OK)
        result = open_substitution(v, &view, &list);
    if (result != ERR_DAMAGED)
        TRY(result);
    return result == OK ? visitor->visit(visitor->context, &view.packages[0], &list)
                        : visitor->visit(visitor->context, replaced, NULL);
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
            TRY(visit_stored(v, &request.after, &reply.replaced.at[i], page->pieces.at[i], visitor));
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
    span data; /* empty until it is found */
    extent source;
} wanted_chunk;

/* The places where one step did not find its chunks. */
typedef struct {
    idmap chunks; /* from the key of each place to its wanted_chunk */
    idmap listed;
    digests packages;
} failed_places;

static void failed_places_free(failed_places *failed) {
    idmap_free(&failed->chunks);
    idmap_free(&failed->listed);
    free(failed->packages.at);
    *failed = (failed_places){0};
}

/* Every substitute is tried until one is right. With a limit on the tries, a writer could hide the right one
 * behind wrong ones. */
typedef struct {
    substitute_reader *reader;
    vault *v;
    digests *bad;
    wanted_chunk *storage; /* one for each item */
    idmap wanted;          /* by their keys */
    failed_places last_step, this_step;
    fetch_items to_try; /* each has its wanted_chunk as its owner */
    bool met_dropped;   /* a package or a substitution that was gone when it was to be read */
} chunk_search;

static void chunk_search_free(chunk_search *search) {
    free(search->storage);
    idmap_free(&search->wanted);
    failed_places_free(&search->last_step);
    failed_places_free(&search->this_step);
    free(search->to_try.at);
}

static digest key_of_chunk(const extent *x) {
    return SHA256_OF(SPAN_OF(x->chunk.fingerprint), SPAN_OF(x->size));
}

static digest key_of_place(const digest *package, const extent *x) {
    return SHA256_OF(SPAN_OF(*package), SPAN_OF(x->chunk.fingerprint), SPAN_OF(x->size));
}

static void note_failure(chunk_search *search, const extent *x, wanted_chunk *wanted) {
    failed_places *failed = &search->this_step;
    digest key = key_of_place(&x->chunk.package, x);
    idmap_put(&failed->chunks, &key, wanted);
    if (!idmap_get(&failed->listed, &x->chunk.package))
        vec_add(&failed->packages, x->chunk.package);
    idmap_put(&failed->listed, &x->chunk.package, wanted);
}

static void take_outcome(chunk_search *search, const fetch_item *tried) {
    wanted_chunk *wanted = tried->owner;
    buf *found = &search->reader->found;
    if (tried->fault) {
        note_failure(search, &tried->x, wanted);
    } else if (wanted->data.n == 0) {
        wanted->data = (span){.p = found->p + found->n, .n = tried->data.n};
        wanted->source = tried->x;
        buf_add(found, tried->data);
    }
}

static STATUS try_places(chunk_search *search) {
    for (size_t done = 0; done < search->to_try.n;) {
        item_group group = {.at = search->to_try.at + done, .n = search->to_try.n - done};
        search->reader->packages.asks_to_verify = true;
        TRY(chunk_reader_read_some(&search->reader->packages, &group));
        vec_each (tried, &group)
            take_outcome(search, tried);
        done += group.n;
    }
    search->to_try.n = 0;
    return OK;
}

static status add_places(void *context, const digest *replaced, const extents *list) {
    chunk_search *search = context;
    search->met_dropped |= !list;
    for (size_t i = 0; list && i < list->n; i++) {
        digest key = key_of_place(replaced, &list->at[i]);
        wanted_chunk *wanted = idmap_get(&search->last_step.chunks, &key);
        if (wanted && wanted->data.n == 0)
            *vec_push(&search->to_try) = (fetch_item){.x = list->at[i], .owner = wanted};
    }
    return search->to_try.n >= PLACES_AT_A_TIME ? try_places(search) : OK;
}

static STATUS try_substitutions_of(chunk_search *search, id_list packages) {
    SCOPED(have_reply) states = {0};
    TRY(substitutions_each(search->v, packages, &(substitution_visitor){add_places, search}, &states));
    for (size_t i = 0; i < states.states.n; i++) {
        if (states.states.at[i] == HAVE_YES)
            vec_add(search->bad, packages.at[i]);
        search->met_dropped |= states.states.at[i] == HAVE_NO;
    }
    return try_places(search);
}

static STATUS take_step(chunk_search *search) {
    failed_places_free(&search->last_step);
    search->last_step = search->this_step;
    search->this_step = (failed_places){0};
    const digests *packages = &search->last_step.packages;
    for (size_t done = 0; done < packages->n; done += BATCH_MAX_ITEMS) {
        size_t count = LESSER(packages->n - done, (size_t)BATCH_MAX_ITEMS);
        TRY(try_substitutions_of(search, (id_list){.at = packages->at + done, .n = count}));
    }
    return OK;
}

static wanted_chunk *wanted_for(const chunk_search *search, const fetch_item *item) {
    digest key = key_of_chunk(&item->x);
    return idmap_get(&search->wanted, &key);
}

/* Starts from the items that still have a fault, and takes it from those that it finds. */
static STATUS follow_substitutions(chunk_search *search, item_group group) {
    failed_places_free(&search->this_step);
    vec_each (item, &group)
        if (item->fault)
            note_failure(search, &item->x, wanted_for(search, item));
    for (int steps = 0; steps < MOST_SUBSTITUTION_STEPS && search->this_step.packages.n; steps++)
        TRY(take_step(search));
    vec_each (item, &group) {
        const wanted_chunk *wanted = item->fault ? wanted_for(search, item) : NULL;
        if (!wanted || wanted->data.n == 0)
            continue;
        item->fault = NULL;
        item->data = wanted->data;
        item->is_substituted = true;
        item->source = wanted->source;
    }
    return OK;
}

static void start_search(chunk_search *search, item_group group) {
    size_t bytes = 0;
    search->storage = xcalloc(group.n, sizeof *search->storage);
    for (size_t i = 0; i < group.n; i++) {
        if (!group.at[i].fault)
            continue;
        digest key = key_of_chunk(&group.at[i].x);
        idmap_put(&search->wanted, &key, &search->storage[i]);
        bytes += (size_t)group.at[i].x.size;
    }
    /* The chunks will point into this buffer, so it must not move while it is filled. */
    search->reader->found.n = 0;
    buf_room(&search->reader->found, bytes);
}

status substitutes_read(substitute_reader *r, vault *v, item_group group, digests *bad) {
    SCOPED(chunk_search) search = {.reader = r, .v = v, .bad = bad};
    start_search(&search, group);
    TRY(follow_substitutions(&search, group));
    /* A compaction and a prune between two steps drop the way that was taken, and leave a newer one. */
    return search.met_dropped ? follow_substitutions(&search, group) : OK;
}
