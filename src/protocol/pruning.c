#include "protocol/pruning.h"

void prune_to_limit_request_encode(const prune_to_limit_request *request, buf *out) {
    buf_var(out, request->abandon_after);
    buf_var(out, request->dry_run);
    buf_var(out, request->max_unused.unit);
    buf_var(out, request->max_unused.amount);
}

status prune_to_limit_request_decode(const message *request, prune_to_limit_request *out) {
    reader in = reader_of(request->fields);
    out->abandon_after = rd_var32(&in);
    out->dry_run = rd_bool(&in);
    out->max_unused.unit = (unused_unit)rd_var(&in, UNUSED_UNLIMITED);
    out->max_unused.amount = rd_var(&in, UINT64_MAX);
    return request_finish(&in, request);
}

void prune_to_limit_reply_encode(const prune_to_limit_reply *reply, buf *out) {
    buf_var(out, reply->unused_bytes);
    buf_var(out, reply->is_over_limit);
    prune_reply_encode(&reply->pruned, out);
}

status prune_to_limit_reply_decode(span bytes, prune_to_limit_reply *out) {
    reader in = reader_of(bytes);
    out->unused_bytes = rd_var(&in, UINT64_MAX);
    out->is_over_limit = rd_bool(&in);
    TRY(prune_reply_decode(rd_take(&in, in.n), &out->pruned));
    return reply_finish(&in);
}
