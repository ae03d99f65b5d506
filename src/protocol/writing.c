#include "protocol/writing.h"

#include "format/snapshot.h"

void put_packages_request_free(put_packages_request *request) {
    free(request->packages.at);
}

void put_packages_request_encode(const put_packages_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_value(out, request->token);
    package_list_write(out, &request->packages);
    id_list_write(out, request->claimed);
}

status put_packages_request_decode(const message *request, put_packages_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    rd_value(&in, out->token);
    out->bulk = request->bulk;
    package_list_read(&in, request->bulk, &out->packages);
    out->claimed = id_list_read(&in, BATCH_MAX_ITEMS);
    rd_require(&in, out->claimed.n == 0 || out->claimed.n == out->packages.n);
    return request_finish(&in, request);
}

void put_packages_reply_free(put_packages_reply *reply) {
    buf_free(&reply->storage);
}

void put_packages_reply_encode(const put_packages_reply *reply, buf *out) {
    id_list_write(out, reply->ids);
}

status put_packages_reply_decode(span bytes, size_t packages_sent, put_packages_reply *out) {
    reader in = reader_of(bytes);
    out->ids = id_list_read(&in, packages_sent);
    rd_require(&in, out->ids.n == packages_sent);
    return reply_finish(&in);
}

void put_objects_request_encode(const put_objects_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_value(out, request->token);
    buf_add(out, request->objects.encoded);
}

status put_objects_request_decode(const message *request, put_objects_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    rd_value(&in, out->token);
    out->objects = object_list_read(&in);
    return request_finish(&in, request);
}

void have_request_encode(const have_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_var(out, request->objects);
    id_list_write(out, request->ids);
}

status have_request_decode(const message *request, have_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    out->objects = rd_bool(&in);
    out->ids = id_list_read(&in, BATCH_MAX_ITEMS);
    return request_finish(&in, request);
}

/* A state that a later release adds counts as lost, which only makes the client upload the piece again. */
static have_state read_have_state(reader *in) {
    uint8_t state = rd_u8(in);
    return state <= HAVE_RETIRED ? (have_state)state : HAVE_LOST;
}

void have_reply_free(have_reply *reply) {
    free(reply->states.at);
}

void have_reply_encode(const have_reply *reply, buf *out) {
    vec_each (state, &reply->states)
        buf_u8(out, (uint8_t)*state);
}

status have_reply_decode(span bytes, size_t ids_sent, have_reply *out) {
    reader in = reader_of(bytes);
    out->states.n = 0;
    for (size_t i = 0; i < ids_sent; i++)
        vec_add(&out->states, read_have_state(&in));
    return reply_finish(&in);
}

void commit_request_encode(const commit_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_value(out, request->token);
    buf_var(out, request->damage);
    buf_blob(out, request->snapshot);
}

void commit_request_read(reader *in, commit_request *out) {
    rd_value(in, out->vault);
    rd_value(in, out->token);
    out->damage = rd_var(in, INT64_MAX);
    out->snapshot = rd_blob(in, SNAPSHOT_MAX_BYTES);
}

status commit_request_decode(const message *request, commit_request *out) {
    reader in = reader_of(request->fields);
    commit_request_read(&in, out);
    return request_finish(&in, request);
}
