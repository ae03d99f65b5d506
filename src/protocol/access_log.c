#include "protocol/access_log.h"

#include "format/access_batch.h"

void get_access_log_request_encode(const get_access_log_request *request, buf *out) {
    buf_text(out, request->vault);
    buf_text(out, request->member);
    buf_svar(out, request->after);
    buf_svar(out, request->before);
    buf_blob(out, request->cursor);
}

status get_access_log_request_decode(const message *request, get_access_log_request *out) {
    reader in = reader_of(request->fields);
    rd_text(&in, out->vault, sizeof out->vault);
    rd_text(&in, out->member, sizeof out->member);
    out->after = rd_svar(&in);
    out->before = rd_svar(&in);
    out->cursor = rd_blob(&in, ACCESS_CURSOR_MAX_BYTES);
    return request_finish(&in, request);
}

void get_access_log_reply_free(get_access_log_reply *reply) {
    strings_free(&reply->problems);
    buf_free(&reply->storage);
}

void get_access_log_reply_encode(const get_access_log_reply *reply, buf *out) {
    buf_blob(out, reply->cursor);
    buf_svar(out, reply->kept_since);
    buf_svar(out, reply->unsaved_since);
    buf_strings(out, &reply->problems);
    buf_blob(out, reply->abandoned.encoded);
    buf_add(out, reply->tallies.encoded);
}

status get_access_log_reply_decode(span bytes, get_access_log_reply *out) {
    reader in = reader_of(bytes);
    out->cursor = rd_blob(&in, ACCESS_CURSOR_MAX_BYTES);
    out->kept_since = rd_svar(&in);
    out->unsaved_since = rd_svar(&in);
    strings_free(&out->problems);
    rd_strings(&in, &out->problems, ACCESS_MAX_PROBLEMS, STATUS_MESSAGE_MAX);
    reader abandoned = reader_of(rd_blob(&in, MESSAGE_MAX));
    out->abandoned = blob_list_read(&abandoned, ACCESS_BATCH_MAX_BYTES);
    out->tallies = blob_list_read(&in, ACCESS_BATCH_MAX_BYTES);
    TRY(reply_finish(&abandoned));
    return reply_finish(&in);
}
