#include "protocol/fallbacks.h"

#include "format/keeping.h"

void get_fallbacks_request_encode(const get_fallbacks_request *request, buf *out) {
    buf_value(out, request->vault);
}

status get_fallbacks_request_decode(const message *request, get_fallbacks_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    return request_finish(&in, request);
}

void fallback_summary_encode(const fallback_summary *reply, buf *out) {
    buf_var(out, reply->objects);
    buf_var(out, reply->packages);
    buf_var(out, reply->retirements);
    buf_var(out, reply->erased);
    buf_var(out, reply->has_remains);
    buf_svar(out, reply->until);
    buf_var(out, reply->is_held);
    buf_var(out, reply->oldest_epoch);
    buf_var(out, reply->entry);
    buf_var(out, reply->state_count);
    for (size_t i = 0; i < reply->state_count; i++)
        buf_var(out, reply->states[i]);
}

status fallback_summary_decode(span bytes, fallback_summary *out) {
    reader in = reader_of(bytes);
    out->objects = rd_var(&in, INT64_MAX);
    out->packages = rd_var(&in, INT64_MAX);
    out->retirements = rd_var(&in, INT64_MAX);
    out->erased = rd_var(&in, INT64_MAX);
    out->has_remains = rd_bool(&in);
    out->until = rd_svar(&in);
    out->is_held = rd_bool(&in);
    out->oldest_epoch = rd_var32(&in);
    out->entry = rd_var32(&in);
    out->state_count = (size_t)rd_var(&in, MAX_FALLBACK_STATES);
    rd_require(&in, is_keeping_time(out->until) && out->oldest_epoch > 0);
    for (size_t i = 0; i < out->state_count; i++) {
        out->states[i] = rd_var32(&in);
        rd_require(&in, out->states[i] > (i ? out->states[i - 1] : 0));
    }
    return reply_finish(&in);
}

fallback_groups fallback_summary_groups(const fallback_summary *summary) {
    fallback_groups groups = 0;
    if (summary->state_count)
        groups |= FALLBACKS_OF_STATES;
    if (summary->objects)
        groups |= FALLBACKS_OF_OBJECTS;
    if (summary->packages)
        groups |= FALLBACKS_OF_PACKAGES;
    if (summary->retirements)
        groups |= FALLBACKS_OF_RETIREMENTS;
    if (summary->erased)
        groups |= FALLBACKS_OF_ERASED;
    return groups;
}

void list_fallbacks_request_encode(const list_fallbacks_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_var(out, request->objects);
    buf_var(out, request->cursor);
}

status list_fallbacks_request_decode(const message *request, list_fallbacks_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    out->objects = rd_bool(&in);
    out->cursor = rd_var(&in, INT64_MAX);
    return request_finish(&in, request);
}

void list_fallbacks_reply_free(list_fallbacks_reply *reply) {
    buf_free(&reply->storage);
}

void list_fallbacks_reply_encode(const list_fallbacks_reply *reply, buf *out) {
    buf_var(out, reply->cursor);
    id_list_write(out, reply->ids);
}

status list_fallbacks_reply_decode(span bytes, list_fallbacks_reply *out) {
    reader in = reader_of(bytes);
    out->cursor = rd_var(&in, INT64_MAX);
    out->ids = id_list_read(&in, BATCH_MAX_ITEMS);
    return reply_finish(&in);
}

void end_fallbacks_request_encode(const end_fallbacks_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_var(out, request->reverts);
    buf_var(out, request->groups);
    buf_var(out, request->entry);
    buf_var(out, request->keeps_stand_ins);
}

status end_fallbacks_request_decode(const message *request, end_fallbacks_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    out->reverts = rd_bool(&in);
    out->groups = (fallback_groups)rd_var(&in, ALL_FALLBACKS);
    out->entry = rd_var32(&in);
    out->keeps_stand_ins = rd_bool(&in);
    /* A key state comes back only through a new record. */
    rd_require(&in, !out->reverts || !(out->groups & FALLBACKS_OF_STATES));
    /* An erased snapshot is not whole without the pieces. */
    bool reverts_erased = out->reverts && (out->groups & FALLBACKS_OF_ERASED);
    rd_require(&in, !reverts_erased || (out->groups & FALLBACKS_OF_PIECES) == FALLBACKS_OF_PIECES);
    rd_require(&in, reverts_erased || !out->keeps_stand_ins);
    return request_finish(&in, request);
}
