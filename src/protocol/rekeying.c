#include "protocol/rekeying.h"

#include "base/idmap.h"

void old_objects_request_encode(const old_objects_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_var(out, request->epoch);
    buf_var(out, request->cursor);
}

status old_objects_request_decode(const message *request, uint32_t newest_epoch, old_objects_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    out->epoch = (uint32_t)rd_var(&in, newest_epoch);
    out->cursor = rd_var(&in, INT64_MAX);
    return request_finish(&in, request);
}

void old_objects_reply_free(old_objects_reply *reply) {
    free(reply->pieces.at);
    buf_free(&reply->storage);
}

piece_writer old_objects_reply_encode(const old_objects_reply *reply, size_t total_bytes, buf *out) {
    buf_var(out, reply->cursor);
    id_list_write(out, reply->ids);
    return piece_writer_begin(out, reply->ids.n, total_bytes);
}

status old_objects_reply_decode(span bytes, old_objects_reply *out) {
    reader in = reader_of(bytes);
    out->cursor = rd_var(&in, INT64_MAX);
    out->ids = id_list_read(&in, BATCH_MAX_ITEMS);
    piece_list_read(&in, out->ids.n, &out->pieces);
    return reply_finish(&in);
}

static bool has_repeated_id(object_list objects) {
    SCOPED(idmap) seen = {0};
    listed_object item;
    while (object_list_next(&objects, &item)) {
        if (idmap_get(&seen, &item.id))
            return true;
        idmap_put(&seen, &item.id, &seen);
    }
    return false;
}

void reseal_request_encode(const reseal_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_var(out, request->epoch);
    buf_add(out, request->objects.encoded);
}

status reseal_request_decode(const message *request, reseal_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    out->epoch = rd_var32(&in);
    out->objects = object_list_read(&in);
    rd_require(&in, !has_repeated_id(out->objects));
    return request_finish(&in, request);
}

void retire_request_encode(const retire_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_var(out, request->epoch);
}

status retire_request_decode(const message *request, uint32_t newest_epoch, retire_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    out->epoch = (uint32_t)rd_var(&in, newest_epoch);
    return request_finish(&in, request);
}
