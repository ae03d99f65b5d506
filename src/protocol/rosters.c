#include "protocol/rosters.h"

#include "access/authority.h"

void get_rosters_request_encode(const get_rosters_request *request, buf *out) {
    buf_var(out, request->first);
}

status get_rosters_request_decode(const message *request, get_rosters_request *out) {
    reader in = reader_of(request->fields);
    out->first = rd_var32(&in);
    return request_finish(&in, request);
}

void get_rosters_reply_free(get_rosters_reply *reply) {
    buf_free(&reply->storage);
}

void get_rosters_reply_encode(const get_rosters_reply *reply, buf *out) {
    buf_var(out, reply->newest);
    buf_add(out, reply->rosters.encoded);
}

status get_rosters_reply_decode(span bytes, get_rosters_reply *out) {
    reader in = reader_of(bytes);
    out->newest = rd_var32(&in);
    out->rosters = blob_list_read(&in, ROSTER_MAX_BYTES);
    return reply_finish(&in);
}

void put_roster_request_encode(const put_roster_request *request, buf *out) {
    buf_blob(out, request->roster);
}

status put_roster_request_decode(const message *request, put_roster_request *out) {
    reader in = reader_of(request->fields);
    out->roster = rd_blob(&in, ROSTER_MAX_BYTES);
    return request_finish(&in, request);
}

void put_keyrings_request_encode(const put_keyrings_request *request, buf *out) {
    buf_var(out, request->roster_number);
    buf_add(out, request->keyrings.encoded);
}

status put_keyrings_request_decode(const message *request, put_keyrings_request *out) {
    reader in = reader_of(request->fields);
    out->roster_number = rd_var32(&in);
    out->keyrings = blob_list_read(&in, KEYRING_MAX_BYTES);
    return request_finish(&in, request);
}

void put_derivation_request_encode(const put_derivation_request *request, buf *out) {
    buf_blob(out, request->sealed_key);
}

status put_derivation_request_decode(const message *request, put_derivation_request *out) {
    reader in = reader_of(request->fields);
    out->sealed_key = rd_blob(&in, DERIVATION_MAX_BYTES);
    return request_finish(&in, request);
}
