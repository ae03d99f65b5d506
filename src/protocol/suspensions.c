#include "protocol/suspensions.h"

#include "access/suspension.h"

void get_suspensions_request_encode(const get_suspensions_request *request, buf *out) {
    buf_var(out, request->first);
}

status get_suspensions_request_decode(const message *request, get_suspensions_request *out) {
    reader in = reader_of(request->fields);
    out->first = rd_var32(&in);
    return request_finish(&in, request);
}

void get_suspensions_reply_free(get_suspensions_reply *reply) {
    buf_free(&reply->storage);
}

void get_suspensions_reply_encode(const get_suspensions_reply *reply, buf *out) {
    buf_var(out, reply->next);
    buf_add(out, reply->statements.encoded);
}

status get_suspensions_reply_decode(span bytes, get_suspensions_reply *out) {
    reader in = reader_of(bytes);
    out->next = rd_var32(&in);
    out->statements = blob_list_read(&in, SUSPENSION_MAX_BYTES);
    return reply_finish(&in);
}

void put_suspension_request_encode(const put_suspension_request *request, buf *out) {
    buf_blob(out, request->statement);
}

status put_suspension_request_decode(const message *request, put_suspension_request *out) {
    reader in = reader_of(request->fields);
    out->statement = rd_blob(&in, SUSPENSION_MAX_BYTES);
    return request_finish(&in, request);
}
