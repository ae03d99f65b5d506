#include "protocol/wrapping.h"

#include "base/idmap.h"
#include "format/container.h"

void wrapping_request_encode(const wrapping_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_var(out, request->epoch);
}

status wrapping_request_decode(const message *request, wrapping_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    out->epoch = rd_var32(&in);
    rd_require(&in, out->epoch > 0);
    return request_finish(&in, request);
}

void wrapping_plan_encode(const wrapping_plan *reply, buf *out) {
    buf_var(out, reply->packages);
    buf_var(out, reply->bytes);
    buf_var(out, reply->shared_bytes);
    buf_var(out, reply->is_exact);
}

status wrapping_plan_decode(span bytes, wrapping_plan *out) {
    reader in = reader_of(bytes);
    out->packages = rd_var(&in, INT64_MAX);
    out->bytes = rd_var(&in, INT64_MAX);
    out->shared_bytes = rd_var(&in, INT64_MAX);
    out->is_exact = rd_bool(&in);
    return reply_finish(&in);
}

void list_unwrapped_request_encode(const list_unwrapped_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_var(out, request->by_id);
    buf_value(out, request->after);
}

status list_unwrapped_request_decode(const message *request, list_unwrapped_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    out->by_id = rd_bool(&in);
    rd_value(&in, out->after);
    return request_finish(&in, request);
}

void list_unwrapped_reply_free(list_unwrapped_reply *reply) {
    free(reply->packages.at);
}

void list_unwrapped_reply_encode(const list_unwrapped_reply *reply, buf *out) {
    buf_var(out, reply->has_more);
    buf_value(out, reply->after);
    vec_each (package, &reply->packages) {
        buf_value(out, package->id);
        buf_var(out, package->size);
    }
}

status list_unwrapped_reply_decode(span bytes, list_unwrapped_reply *out) {
    reader in = reader_of(bytes);
    out->has_more = rd_bool(&in);
    rd_value(&in, out->after);
    out->packages.n = 0;
    while (in.n) {
        listed_package *package = vec_push(&out->packages);
        rd_value(&in, package->id);
        package->size = (uint32_t)rd_var(&in, PACKAGE_MAX_BYTES);
    }
    return reply_finish(&in);
}

void put_wrapped_request_free(put_wrapped_request *request) {
    free(request->packages.at);
}

void put_wrapped_request_encode(const put_wrapped_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_var(out, request->epoch);
    id_list_write(out, request->ids);
    package_list_write(out, &request->packages);
}

static bool are_distinct(id_list ids) {
    SCOPED(idmap) seen = {0};
    for (size_t i = 0; i < ids.n; i++)
        idmap_put(&seen, &ids.at[i], &seen);
    return seen.n == ids.n;
}

status put_wrapped_request_decode(const message *request, put_wrapped_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    out->epoch = rd_var32(&in);
    out->ids = id_list_read(&in, WRAPPED_PER_CONTAINER);
    out->bulk = request->bulk;
    package_list_read(&in, request->bulk, &out->packages);
    rd_require(&in, out->ids.n > 0 && out->ids.n == out->packages.n && are_distinct(out->ids));
    return request_finish(&in, request);
}

void put_wrapped_reply_free(put_wrapped_reply *reply) {
    buf_free(&reply->storage);
}

void put_wrapped_reply_encode(const put_wrapped_reply *reply, buf *out) {
    buf_text(out, reply->name.s);
    buf_add(out, reply->container);
}

status put_wrapped_reply_decode(span bytes, put_wrapped_reply *out) {
    reader in = reader_of(bytes);
    rd_text(&in, out->name.s, sizeof out->name.s);
    out->container = rd_take(&in, in.n);
    return reply_finish(&in);
}

void confirm_wrapped_request_encode(const confirm_wrapped_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_var(out, request->count);
    for (size_t i = 0; i < request->count; i++) {
        buf_text(out, request->containers[i].name.s);
        buf_var(out, request->containers[i].size);
    }
}

status confirm_wrapped_request_decode(const message *request, confirm_wrapped_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    out->count = (size_t)rd_var(&in, CONTAINERS_PER_CONFIRMATION);
    for (size_t i = 0; i < out->count; i++) {
        staged_container *container = &out->containers[i];
        rd_text(&in, container->name.s, sizeof container->name.s);
        container->size = rd_var(&in, CONTAINER_MAX_BYTES);
        for (size_t earlier = 0; earlier < i; earlier++)
            rd_require(&in, strcmp(container->name.s, out->containers[earlier].name.s) != 0);
    }
    return request_finish(&in, request);
}

void confirm_wrapped_reply_encode(const confirm_wrapped_reply *reply, buf *out) {
    buf_var(out, reply->gone);
}

status confirm_wrapped_reply_decode(span bytes, confirm_wrapped_reply *out) {
    reader in = reader_of(bytes);
    out->gone = (uint32_t)rd_var(&in, CONTAINERS_PER_CONFIRMATION);
    return reply_finish(&in);
}

void end_wrapping_request_encode(const end_wrapping_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_var(out, request->epoch);
    buf_var(out, request->is_complete);
}

status end_wrapping_request_decode(const message *request, end_wrapping_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    out->epoch = rd_var32(&in);
    out->is_complete = rd_bool(&in);
    return request_finish(&in, request);
}
