#include "client/read/source.h"

#include "base/operation.h"
#include "base/text.h"
#include "client/pieces.h"

enum { MOST_AHEAD = 2048, GROWTH = 8 };
#define FIRST_BUDGET (64 * KIB)
#define MOST_EXPECTED ((size_t)1 << 20)

void source_free(source *src) {
    free(src->expected.at);
    free(src->stored.at);
    buf_free(&src->reply);
    buf_free(&src->body);
    idmap_free(&src->fetched);
    codec_free(&src->codec);
}

void source_expect(source *src, const digest *ids, size_t count) {
    if (src->expected.n > MOST_EXPECTED)
        src->expected.n = 0;
    while (count--)
        vec_add(&src->expected, ids[count]);
}

/* What lies above it was skipped. */
static void pass_expected(source *src, const digest *id) {
    size_t least = src->expected.n - LESSER(src->expected.n, (size_t)2 * OBJECT_MAX_REFERENCES);
    for (size_t i = src->expected.n; i-- > least;)
        if (digest_equal(&src->expected.at[i], id)) {
            src->expected.n = i;
            return;
        }
}

static STATUS fetch(source *src, const digest *id) {
    size_t most = src->v->s->distant ? BATCH_BYTES : BATCH_BYTES / 4;
    bool paid = src->used * 2 > src->stored.n;
    src->budget = !src->budget ? FIRST_BUDGET * (src->reads_all ? 16 : 1)
                  : paid       ? LESSER(src->budget * GROWTH, most)
                               : GREATER(src->budget / GROWTH, 1);
    size_t ahead = LESSER(LESSER(src->expected.n, (size_t)MOST_AHEAD), src->budget / 256), count;
    SCOPED(buf) fields = vault_request(src->v);
    buf_var(&fields, src->mode);
    buf_var(&fields, src->budget);
    buf_var(&fields, 1 + ahead);
    buf_value(&fields, *id);
    for (size_t i = 1; i <= ahead; i++)
        buf_value(&fields, src->expected.at[src->expected.n - i]);
    idmap_free(&src->fetched);
    src->used = src->stored.n = 0;
    TRY(service_ask(src->v->s->storage, OP_GET_OBJECTS, &fields, &src->reply));
    reader in = reader_of(buf_span(&src->reply));
    const digest *ids = rd_digests(&in, BATCH_MAX_ITEMS, &count);
    TRY(pieces_read(&in, count, &src->stored));
    for (size_t i = 0; i < count; i++)
        idmap_put(&src->fetched, &ids[i], &src->stored.at[i]);
    return OK;
}

static STATUS open_fetched(source *src, const digest *id, object *out) {
    const span *stored = idmap_get(&src->fetched, id);
    if (!stored || !stored->n)
        return failure(ERR_DAMAGED, "object %s is lost", short_id(id).s);
    src->used++;
    object_view view;
    status result = object_parse(*stored, &view);
    /* The version byte is part of what the id covers, and the snapshot's own version is known. */
    if (result != OK || !digest_equal(&view.id, id))
        return failure(ERR_DAMAGED, "object %s is damaged or forged: it does not match its id",
                       short_id(id).s);
    src->body.n = 0;
    TRY(vault_unseal(src->v, &view, &src->body));
    return object_decode(&view, buf_span(&src->body), &src->codec, out);
}

status source_get(source *src, const digest *id, const digest *place, object *out) {
    TRY(check_cancelled());
    pass_expected(src, id);
    if (!idmap_get(&src->fetched, id))
        TRY(fetch(src, id));
    status result = open_fetched(src, id, out);
    if (result == ERR_DAMAGED)
        pieces_report_bad(src->v, true, id, 1, &src->cannot_report);
    TRY(result);
    if (src->mode != PREFETCH_NONE)
        source_expect(src, out->objects.at, out->objects.n);
    return src->watch ? src->watch(src->context, id, out, place) : OK;
}
