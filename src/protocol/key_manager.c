#include "protocol/key_manager.h"

#include "crypto/oprf.h"

static STATUS answer_finish(const reader *in) {
    return rd_finish(in, "the key manager's answer");
}

void offer_roster_request_encode(const offer_roster_request *request, buf *out) {
    buf_add(out, request->roster);
}

status offer_roster_request_decode(const message *request, offer_roster_request *out) {
    reader in = reader_of(request->fields);
    out->roster = rd_take(&in, in.n);
    return request_finish(&in, request);
}

void offer_roster_reply_encode(const offer_roster_reply *reply, buf *out) {
    buf_var(out, reply->wanted);
}

status offer_roster_reply_decode(span bytes, offer_roster_reply *out) {
    reader in = reader_of(bytes);
    out->wanted = rd_var32(&in);
    return answer_finish(&in);
}

void get_keys_request_encode(const get_keys_request *request, buf *out) {
    buf_var(out, request->roster_number);
    buf_value(out, request->public_key_hash);
    buf_add(out, request->blinded);
}

status get_keys_request_decode(const message *request, get_keys_request *out) {
    reader in = reader_of(request->fields);
    out->roster_number = rd_var32(&in);
    rd_value(&in, out->public_key_hash);
    out->blinded = rd_take(&in, in.n);
    return request_finish(&in, request);
}

void get_keys_reply_free(get_keys_reply *reply) {
    buf_free(&reply->storage);
}

void get_keys_reply_encode(const get_keys_reply *reply, buf *out) {
    buf_var(out, reply->max_batch);
    buf_var(out, reply->wait_ms);
    buf_add(out, reply->answer);
}

status get_keys_reply_decode(span bytes, get_keys_reply *out) {
    reader in = reader_of(bytes);
    out->max_batch = (uint32_t)rd_var(&in, OPRF_MAX_BATCH);
    rd_require(&in, out->max_batch > 0);
    out->wait_ms = rd_var32(&in);
    out->answer = rd_take(&in, in.n);
    return answer_finish(&in);
}
