#include "protocol/erasing.h"

static const uint8_t erasing_prefix[] = {'e', 'r', 'a', 's', 'i', 'n', 'g', ':'};

void commit_in_place_request_encode(const commit_in_place_request *request, buf *out) {
    commit_request_encode(&request->commit, out);
    buf_value(out, request->original);
    buf_var(out, request->fate);
}

status commit_in_place_request_decode(const message *request, commit_in_place_request *out) {
    reader in = reader_of(request->fields);
    commit_request_read(&in, &out->commit);
    rd_value(&in, out->original);
    out->fate = (original_fate)rd_var(&in, ORIGINAL_ERASED);
    return request_finish(&in, request);
}

void purge_request_encode(const purge_request *request, buf *out) {
    buf_value(out, request->vault);
}

status purge_request_decode(const message *request, purge_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    return request_finish(&in, request);
}

void purge_reply_encode(const purge_reply *reply, buf *out) {
    buf_var(out, reply->is_complete);
}

status purge_reply_decode(span bytes, purge_reply *out) {
    reader in = reader_of(bytes);
    out->is_complete = rd_bool(&in);
    return reply_finish(&in);
}

void run_token_mark_erasing(run_token *token) {
    memcpy(token->b, erasing_prefix, sizeof erasing_prefix);
}

bool run_token_is_erasing(const run_token *token) {
    return memcmp(token->b, erasing_prefix, sizeof erasing_prefix) == 0;
}
