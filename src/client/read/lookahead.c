#include "client/read/lookahead.h"

#include "base/idmap.h"
#include "base/operation.h"
#include "base/threads.h"
#include "client/requests.h"
#include "crypto/recent_set.h"

/* The object reader's own prefetching does well for a snapshot in which more than this is new. */
#define MOST_BYTES (8 * MIB)
enum { LEAST_OPENED = 64 };

/* What is new in one snapshot. */
typedef struct {
    digest root;
    VEC(get_objects_reply) replies;
    idmap pieces; /* from an id to its piece in those */
    size_t bytes;
} new_objects;

struct lookahead {
    const vault *v;
    bool takes_recipes;
    pthread_mutex_t lock; /* of `met` */
    recent_set met;       /* the ids to which the objects so far refer */
    new_objects current;
    new_objects coming; /* belongs to the thread, while that runs */
    thread_group thread;
    size_t opened; /* how many objects the walk has taken from the present snapshot */
    bool is_worth_it;
};

static void new_objects_free(new_objects *fetched) {
    vec_each (reply, &fetched->replies)
        get_objects_reply_free(reply);
    free(fetched->replies.at);
    idmap_free(&fetched->pieces);
    *fetched = (new_objects){0};
}

lookahead *lookahead_new(const vault *v, bool takes_recipes) {
    lookahead *ahead = xcalloc(1, sizeof *ahead);
    *ahead = (lookahead){.v = v, .takes_recipes = takes_recipes};
    return ahead;
}

void lookahead_free(lookahead *ahead) {
    thread_group_join(&ahead->thread);
    new_objects_free(&ahead->current);
    new_objects_free(&ahead->coming);
    recent_set_free(&ahead->met);
    free(ahead);
}

static void want_new_children(lookahead *ahead, const object_view *parent, digests *wanted) {
    /* A listing cannot be read in full without its shared recipe, however old that is. */
    bool may_start_with_recipe = ahead->takes_recipes && parent->kind == OBJECT_DIRECTORY;
    LOCK(&ahead->lock);
    for (size_t i = 0; i < parent->object_count; i++)
        if (recent_set_add(&ahead->met, SPAN_OF(parent->objects[i])) || (i == 0 && may_start_with_recipe))
            vec_add(wanted, parent->objects[i]);
}

/* Fetches some from `next` on, and appends what they refer to. A reply passes over those that are lost. */
static STATUS fetch_some(lookahead *ahead, digests *wanted, size_t *next) {
    new_objects *fetched = &ahead->coming;
    id_list ids = {.at = wanted->at + *next, .n = LESSER(wanted->n - *next, (size_t)BATCH_MAX_ITEMS)};
    get_objects_request request = {.vault = ahead->v->id, .budget = BATCH_BYTES, .ids = ids};
    get_objects_reply *reply = vec_push(&fetched->replies);
    TRY(ask_get_objects(ahead->v->s->storage, &request, reply));
    *next += GREATER(LESSER(reply->ids.n, ids.n), 1);
    fetched->bytes += reply->storage.n + sizeof *reply;
    for (size_t i = 0; i < reply->ids.n; i++) {
        object_view view;
        if (object_parse(reply->pieces.at[i], &view) != OK)
            continue;
        idmap_put(&fetched->pieces, &reply->ids.at[i], &reply->pieces.at[i]);
        want_new_children(ahead, &view, wanted);
    }
    return OK;
}

static void *fetch_coming(void *context) {
    lookahead *ahead = context;
    AUTO_FREE digests wanted = {0};
    vec_add(&wanted, ahead->coming.root);
    size_t next = 0;
    while (next < wanted.n && ahead->coming.bytes < MOST_BYTES && !is_cancelled())
        if (fetch_some(ahead, &wanted, &next) != OK)
            break;
    return NULL;
}

void lookahead_begin(lookahead *ahead, const entry *root, const entry *following) {
    /* A snapshot that is just like an earlier one says nothing about the next. */
    if (ahead->opened)
        ahead->is_worth_it = ahead->opened >= LEAST_OPENED;
    ahead->opened = 0;
    thread_group_join(&ahead->thread);
    if (ahead->is_worth_it && root->has_object && !digest_equal(&ahead->coming.root, &root->object)) {
        new_objects_free(&ahead->coming);
        ahead->coming.root = root->object;
        fetch_coming(ahead);
    }
    new_objects_free(&ahead->current);
    ahead->current = ahead->coming;
    ahead->coming = (new_objects){0};
    if (!ahead->is_worth_it || !following || !following->has_object)
        return;
    ahead->coming.root = following->object;
    BEST_EFFORT(thread_group_start(&ahead->thread, 1, fetch_coming, ahead));
}

const span *lookahead_find(const lookahead *ahead, const digest *id) {
    return idmap_get(&ahead->current.pieces, id);
}

void lookahead_note(lookahead *ahead, const object *opened) {
    ahead->opened++;
    /* Those of an object that was fetched ahead have been added already. */
    if (lookahead_find(ahead, &opened->id))
        return;
    LOCK(&ahead->lock);
    vec_each (child, &opened->objects)
        recent_set_add(&ahead->met, SPAN_OF(*child));
}
