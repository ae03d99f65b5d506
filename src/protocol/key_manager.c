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

void offer_promotion_request_encode(const offer_promotion_request *request, buf *out) {
    buf_var(out, request->first);
    buf_add(out, request->rosters);
}

status offer_promotion_request_decode(const message *request, offer_promotion_request *out) {
    reader in = reader_of(request->fields);
    out->first = rd_var32(&in);
    out->rosters = rd_take(&in, in.n);
    return request_finish(&in, request);
}

void offer_promotion_reply_encode(const offer_promotion_reply *reply, buf *out) {
    buf_var(out, reply->number);
    buf_value(out, reply->hash);
    buf_var(out, reply->promotions);
}

status offer_promotion_reply_decode(span bytes, offer_promotion_reply *out) {
    reader in = reader_of(bytes);
    out->number = rd_var32(&in);
    rd_value(&in, out->hash);
    out->promotions = rd_var32(&in);
    return answer_finish(&in);
}

void kept_rosters_request_encode(const kept_rosters_request *request, buf *out) {
    buf_blob(out, request->cursor);
}

status kept_rosters_request_decode(const message *request, kept_rosters_request *out) {
    reader in = reader_of(request->fields);
    out->cursor = rd_blob(&in, MAX_CURSOR_BYTES);
    return request_finish(&in, request);
}

void kept_rosters_reply_encode(const kept_rosters_reply *reply, buf *out) {
    buf_blob(out, reply->cursor);
    buf_add(out, reply->rosters.encoded);
}

status kept_rosters_reply_decode(span bytes, kept_rosters_reply *out) {
    reader in = reader_of(bytes);
    out->cursor = rd_blob(&in, MAX_CURSOR_BYTES);
    out->rosters = blob_list_read(&in, ROSTER_MAX_BYTES);
    return answer_finish(&in);
}
