#include "client/upkeep/space.h"

#include "base/operation.h"

static STATUS read_figures(const buf *reply, uint64_t *const *figures, size_t count) {
    reader in = reader_of(buf_span(reply));
    for (size_t i = 0; i < count; i++)
        *figures[i] = rd_var(&in, UINT64_MAX);
    return rd_finish(&in, "the server's reply");
}

status prune_run(session *s, uint64_t abandon_after, prune_report *out) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) reply = {0};
    buf_var(&fields, LESSER(abandon_after, UINT32_MAX));
    progress_begin("pruning", 0, false);
    status result = service_ask(s->storage, OP_PRUNE, &fields, &reply);
    progress_end();
    uint64_t *const figures[] = {&out->objects,      &out->packages, &out->released_bytes,
                                 &out->held_runs,    &out->sees_all, &out->freed_bytes,
                                 &out->stored_bytes, &out->repacked, &out->leftovers};
    return result == OK ? read_figures(&reply, figures, COUNT(figures)) : result;
}

void vault_usage_free(vault_usage *u) {
    free(u->growth.at);
}

status vault_get_usage(const vault *v, vault_usage *out) {
    SCOPED(buf) fields = vault_request(v);
    SCOPED(buf) reply = {0};
    progress_begin("counting", 0, false);
    status result = service_ask(v->s->storage, OP_STATS, &fields, &reply);
    progress_end();
    TRY(result);
    reader in = reader_of(buf_span(&reply));
    out->uploaded = rd_var(&in, INT64_MAX);
    out->quota = rd_var(&in, UINT64_MAX);
    while (in.n) {
        growth *g = vec_push(&out->growth);
        rd_value(&in, g->snapshot);
        g->data = rd_var(&in, INT64_MAX);
        g->metadata = rd_var(&in, INT64_MAX);
    }
    return rd_finish(&in, "the server's reply");
}

status session_get_totals(session *s, store_totals *out) {
    SCOPED(buf) reply = {0};
    TRY(service_ask(s->storage, OP_TOTALS, NULL, &reply));
    uint64_t *const figures[] = {&out->containers, &out->data, &out->metadata, &out->unused};
    return read_figures(&reply, figures, COUNT(figures));
}
