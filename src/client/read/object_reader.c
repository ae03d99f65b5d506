#include "client/read/object_reader.h"

#include "base/operation.h"
#include "base/text.h"
#include "client/pieces.h"
#include "client/requests.h"

#define FIRST_BUDGET (64 * KIB)
#define FIRST_BUDGET_FOR_ALL MIB
#define MAX_EXPECTED ((size_t)1 << 20)
enum {
    BUDGET_FACTOR = 8,        /* by which the budget grows or shrinks from one request to the next */
    MAX_IDS_AHEAD = 2048,     /* in one request */
    SMALL_OBJECT_BYTES = 256, /* the budget is not expected to cover more objects than of this size */
};

void object_reader_free(object_reader *objects) {
    lookahead_release(&objects->ahead);
    free(objects->expected.at);
    get_objects_reply_free(&objects->batch);
    buf_free(&objects->body);
    idmap_free(&objects->fetched);
    codec_free(&objects->codec);
}

void object_reader_expect(object_reader *objects, const digest *ids, size_t count) {
    if (objects->expected.n > MAX_EXPECTED)
        objects->expected.n = 0;
    for (size_t i = count; i > 0; i--)
        vec_add(&objects->expected, ids[i - 1]);
}

void object_reader_next_snapshot(object_reader *objects, const entry *root, const entry *following) {
    if (!objects->ahead)
        objects->ahead = lookahead_new(objects->v, objects->mode >= PREFETCH_ALL);
    objects->expected.n = 0;
    lookahead_begin(objects->ahead, root, following);
}

/* Pops the id if it is near the top of the stack. The ids above it go too, since the walk has skipped them.
 */
static void pop_expected(digests *expected, const digest *id) {
    size_t depth = LESSER(expected->n, (size_t)2 * OBJECT_MAX_REFERENCES);
    for (size_t popped = 1; popped <= depth; popped++) {
        if (digest_equal(&expected->at[expected->n - popped], id)) {
            expected->n -= popped;
            return;
        }
    }
}

static size_t next_budget(const object_reader *objects) {
    if (objects->budget == 0)
        return objects->reads_all ? FIRST_BUDGET_FOR_ALL : FIRST_BUDGET;
    bool mostly_used = objects->used * 2 > objects->batch.pieces.n;
    if (!mostly_used)
        return GREATER(objects->budget / BUDGET_FACTOR, 1);
    size_t limit = objects->v->s->distant ? BATCH_BYTES : BATCH_BYTES / 4;
    return LESSER(objects->budget * BUDGET_FACTOR, limit);
}

/* Replaces the batch with one that starts with this object, and goes on with those that are expected. */
static STATUS fetch_batch(object_reader *objects, const digest *id) {
    objects->budget = next_budget(objects);
    const digests *expected = &objects->expected;
    size_t ahead = LESSER(objects->budget / SMALL_OBJECT_BYTES, (size_t)MAX_IDS_AHEAD);
    AUTO_FREE digests wanted = {0};
    vec_add(&wanted, *id);
    for (size_t i = 1; i <= LESSER(ahead, expected->n); i++)
        vec_add(&wanted, expected->at[expected->n - i]);

    get_objects_reply *batch = &objects->batch;
    idmap_free(&objects->fetched);
    objects->used = 0;
    batch->pieces.n = 0;
    get_objects_request request = {.vault = objects->v->id,
                                   .prefetch = objects->mode,
                                   .budget = objects->budget,
                                   .ids = ID_LIST(wanted)};
    TRY(ask_get_objects(objects->v->s->storage, &request, batch));
    for (size_t i = 0; i < batch->ids.n; i++)
        idmap_put(&objects->fetched, &batch->ids.at[i], &batch->pieces.at[i]);
    return OK;
}

/* `stored` is NULL if the server lacks it. */
static STATUS fetch(object_reader *objects, const digest *id, const span **stored) {
    *stored = objects->ahead ? lookahead_find(objects->ahead, id) : NULL;
    if (*stored)
        return OK;
    pop_expected(&objects->expected, id);
    if (!idmap_get(&objects->fetched, id))
        TRY(fetch_batch(objects, id));
    *stored = idmap_get(&objects->fetched, id);
    if (*stored && (*stored)->n)
        objects->used++;
    return OK;
}

static STATUS open_fetched(object_reader *objects, const digest *id, const span *stored, object *out) {
    if (!stored || !stored->n)
        return failure(ERR_DAMAGED, "object %s is lost", short_id(id).s);
    object_view view;
    TRY(object_parse_expected(*stored, id, &view));
    objects->body.n = 0;
    TRY(vault_unseal(objects->v, &view, &objects->body));
    return object_decode(&view, buf_span(&objects->body), &objects->codec, out);
}

status object_reader_get(object_reader *objects, const digest *id, const digest *place, object *out) {
    TRY(check_cancelled());
    const span *stored;
    TRY(fetch(objects, id, &stored));
    status result = open_fetched(objects, id, stored, out);
    if (result == ERR_DAMAGED)
        pieces_report_bad(objects->v, true, id, 1, &objects->cannot_report);
    TRY(result);
    bool came_ahead = objects->ahead && lookahead_find(objects->ahead, id);
    if (objects->ahead)
        lookahead_note(objects->ahead, out);
    if (objects->mode != PREFETCH_NONE && !came_ahead)
        object_reader_expect(objects, out->objects.at, out->objects.n);
    if (objects->watch)
        return objects->watch(objects->context, id, out, place);
    return OK;
}
