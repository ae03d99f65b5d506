#include "protocol/reading.h"

#include "format/snapshot.h"

#define SNAPSHOT_CURSOR_MAX (((uint64_t)1 << (8 * SNAPSHOT_CURSOR_BYTES)) - 1)

void get_packages_request_encode(const get_packages_request *request, buf *out) {
    buf_value(out, request->vault);
    id_list_write(out, request->ids);
    if (request->verifies)
        buf_var(out, true);
}

status get_packages_request_decode(const message *request, get_packages_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    out->ids = id_list_read(&in, BATCH_MAX_ITEMS);
    out->verifies = in.n > 0;
    if (out->verifies)
        rd_require(&in, rd_bool(&in));
    return request_finish(&in, request);
}

void get_packages_reply_free(get_packages_reply *reply) {
    free(reply->epochs.at);
    free(reply->pieces.at);
    buf_free(&reply->storage);
}

piece_writer get_packages_reply_encode(size_t count, size_t total_bytes, buf *out) {
    return piece_writer_begin(out, count, total_bytes);
}

void get_packages_reply_add_epochs(const wrap_epochs *epochs, buf *out) {
    bool any_is_wrapped = false;
    vec_each (epoch, epochs)
        any_is_wrapped |= *epoch != 0;
    if (any_is_wrapped)
        vec_each (epoch, epochs)
            buf_var(out, *epoch);
}

status get_packages_reply_decode(span bytes, size_t ids_sent, get_packages_reply *out) {
    reader in = reader_of(bytes);
    piece_list_read(&in, ids_sent, &out->pieces);
    out->epochs.n = 0;
    if (in.n == 0)
        return reply_finish(&in);
    bool any_is_wrapped = false;
    for (size_t i = 0; i < ids_sent; i++) {
        vec_add(&out->epochs, rd_var32(&in));
        any_is_wrapped |= out->epochs.at[i] != 0;
    }
    rd_require(&in, any_is_wrapped);
    return reply_finish(&in);
}

void get_objects_request_encode(const get_objects_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_var(out, request->prefetch);
    buf_var(out, request->budget);
    id_list_write(out, request->ids);
}

status get_objects_request_decode(const message *request, get_objects_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    out->prefetch = (prefetch_mode)rd_var(&in, PREFETCH_RECENT);
    out->budget = (size_t)rd_var(&in, BATCH_BYTES);
    out->ids = id_list_read(&in, BATCH_MAX_ITEMS);
    return request_finish(&in, request);
}

void get_objects_reply_free(get_objects_reply *reply) {
    free(reply->pieces.at);
    buf_free(&reply->storage);
}

piece_writer get_objects_reply_encode(const get_objects_reply *reply, size_t total_bytes, buf *out) {
    id_list_write(out, reply->ids);
    return piece_writer_begin(out, reply->ids.n, total_bytes);
}

status get_objects_reply_decode(span bytes, get_objects_reply *out) {
    reader in = reader_of(bytes);
    out->ids = id_list_read(&in, BATCH_MAX_ITEMS);
    piece_list_read(&in, out->ids.n, &out->pieces);
    return reply_finish(&in);
}

void list_snapshots_request_encode(const list_snapshots_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_var(out, request->cursor);
}

status list_snapshots_request_decode(const message *request, list_snapshots_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    out->cursor = rd_var(&in, SNAPSHOT_CURSOR_MAX);
    return request_finish(&in, request);
}

void list_snapshots_reply_free(list_snapshots_reply *reply) {
    buf_free(&reply->storage);
}

void list_snapshots_reply_encode(const list_snapshots_reply *reply, buf *out) {
    buf_var(out, reply->cursor);
    buf_add(out, reply->snapshots.encoded);
}

status list_snapshots_reply_decode(span bytes, list_snapshots_reply *out) {
    reader in = reader_of(bytes);
    out->cursor = rd_var(&in, INT64_MAX);
    out->snapshots = blob_list_read(&in, SNAPSHOT_MAX_BYTES);
    return reply_finish(&in);
}

void forget_request_encode(const forget_request *request, buf *out) {
    buf_value(out, request->vault);
    id_list_write(out, request->snapshots);
}

status forget_request_decode(const message *request, forget_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    out->snapshots = id_list_read(&in, BATCH_MAX_ITEMS);
    return request_finish(&in, request);
}
