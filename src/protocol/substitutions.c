#include "protocol/substitutions.h"

#include "crypto/sha256.h"

void get_substitutions_request_encode(const get_substitutions_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_value(out, request->after);
    id_list_write(out, request->packages);
}

status get_substitutions_request_decode(const message *request, get_substitutions_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    rd_value(&in, out->after);
    out->packages = id_list_read(&in, BATCH_MAX_ITEMS);
    return request_finish(&in, request);
}

void get_substitutions_reply_free(get_substitutions_reply *reply) {
    have_reply_free(&reply->packages);
    get_objects_reply_free(&reply->objects);
}

piece_writer get_substitutions_reply_encode(const get_substitutions_reply *reply, size_t total_bytes,
                                            buf *out) {
    buf_var(out, reply->has_more);
    have_reply_encode(&reply->packages, out);
    id_list_write(out, reply->replaced);
    return get_objects_reply_encode(&reply->objects, total_bytes, out);
}

status get_substitutions_reply_decode(span bytes, size_t packages_sent, get_substitutions_reply *out) {
    reader in = reader_of(bytes);
    out->has_more = rd_bool(&in);
    span states = rd_take(&in, packages_sent);
    out->replaced = id_list_read(&in, BATCH_MAX_ITEMS);
    span objects = rd_take(&in, in.n);
    TRY(reply_finish(&in));
    TRY(have_reply_decode(states, packages_sent, &out->packages));
    TRY(get_objects_reply_decode(objects, &out->objects));
    rd_require(&in, out->replaced.n == out->objects.ids.n);
    return reply_finish(&in);
}

void retire_packages_request_encode(const retire_packages_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_value(out, request->token);
    buf_var(out, request->damage);
    buf_value(out, request->snapshots);
    id_list_write(out, request->substitutions);
}

status retire_packages_request_decode(const message *request, retire_packages_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    rd_value(&in, out->token);
    out->damage = rd_var(&in, UINT64_MAX);
    rd_value(&in, out->snapshots);
    out->substitutions = id_list_read(&in, RETIRE_MAX_PACKAGES);
    return request_finish(&in, request);
}

digest snapshot_set_digest(digests *ids) {
    vec_sort(ids, digest_compare);
    return sha256((span){.p = (const uint8_t *)ids->at, .n = ids->n * sizeof(digest)});
}

void retire_packages_reply_encode(const retire_packages_reply *reply, buf *out) {
    buf_var(out, reply->damage);
    buf_var(out, reply->released_bytes);
}

status retire_packages_reply_decode(span bytes, retire_packages_reply *out) {
    reader in = reader_of(bytes);
    out->damage = rd_var(&in, UINT64_MAX);
    out->released_bytes = rd_var(&in, UINT64_MAX);
    return reply_finish(&in);
}
