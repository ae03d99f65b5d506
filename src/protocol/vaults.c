#include "protocol/vaults.h"

#include "access/record.h"

void list_vaults_request_encode(const list_vaults_request *request, buf *out) {
    buf_blob(out, request->name);
}

status list_vaults_request_decode(const message *request, list_vaults_request *out) {
    reader in = reader_of(request->fields);
    out->name = rd_name(&in, NAME_SIZE - 1);
    return request_finish(&in, request);
}

void list_vaults_reply_free(list_vaults_reply *reply) {
    free(reply->vaults.at);
}

static void write_vaults(const list_vaults_reply *reply, bool with_marks, buf *out) {
    vec_each (listed, &reply->vaults) {
        buf_value(out, listed->id);
        buf_text(out, listed->name);
        if (with_marks)
            deletion_mark_write(&listed->deletion, out);
    }
}

static STATUS read_vaults(span bytes, bool with_marks, list_vaults_reply *out) {
    reader in = reader_of(bytes);
    out->vaults.n = 0;
    while (in.n) {
        listed_vault *listed = vec_push(&out->vaults);
        rd_value(&in, listed->id);
        rd_text(&in, listed->name, sizeof listed->name);
        if (with_marks)
            deletion_mark_read(&in, &listed->deletion);
    }
    return reply_finish(&in);
}

void list_vaults_reply_encode(const list_vaults_reply *reply, buf *out) {
    write_vaults(reply, false, out);
}

status list_vaults_reply_decode(span bytes, list_vaults_reply *out) {
    return read_vaults(bytes, false, out);
}

void find_vaults_reply_encode(const list_vaults_reply *reply, buf *out) {
    write_vaults(reply, true, out);
}

status find_vaults_reply_decode(span bytes, list_vaults_reply *out) {
    return read_vaults(bytes, true, out);
}

void list_vault_page_request_encode(const list_vault_page_request *request, buf *out) {
    buf_value(out, request->after);
    buf_var(out, request->limit);
}

status list_vault_page_request_decode(const message *request, list_vault_page_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->after);
    out->limit = (uint32_t)rd_var(&in, VAULTS_PER_PAGE);
    rd_require(&in, out->limit > 0);
    return request_finish(&in, request);
}

void list_vault_page_reply_free(list_vault_page_reply *reply) {
    list_vaults_reply_free(&reply->page);
}

void list_vault_page_reply_encode(const list_vault_page_reply *reply, buf *out) {
    buf_u8(out, reply->has_more);
    find_vaults_reply_encode(&reply->page, out);
}

status list_vault_page_reply_decode(span bytes, list_vault_page_reply *out) {
    reader in = reader_of(bytes);
    out->has_more = rd_bool(&in);
    span page = rd_take(&in, in.n);
    rd_require(&in, page.n > 0 || !out->has_more);
    TRY(reply_finish(&in));
    return find_vaults_reply_decode(page, &out->page);
}

void create_vault_request_encode(const create_vault_request *request, buf *out) {
    buf_blob(out, request->record);
    buf_blob(out, request->state);
    buf_var(out, request->active);
}

status create_vault_request_decode(const message *request, create_vault_request *out) {
    reader in = reader_of(request->fields);
    out->record = rd_blob(&in, RECORD_MAX_BYTES);
    out->state = rd_blob(&in, STATE_MAX_BYTES);
    out->active = rd_bool(&in);
    return request_finish(&in, request);
}

void get_records_request_encode(const get_records_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_var(out, request->first);
}

status get_records_request_decode(const message *request, get_records_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    out->first = rd_var32(&in);
    return request_finish(&in, request);
}

void get_records_reply_free(get_records_reply *reply) {
    buf_free(&reply->storage);
}

void get_records_reply_encode(const get_records_reply *reply, buf *out) {
    buf_var(out, reply->newest);
    buf_add(out, reply->records.encoded);
}

status get_records_reply_decode(span bytes, get_records_reply *out) {
    reader in = reader_of(bytes);
    out->newest = rd_var32(&in);
    out->records = blob_list_read(&in, RECORD_MAX_BYTES);
    return reply_finish(&in);
}

void put_record_request_encode(const put_record_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_blob(out, request->record);
    buf_blob(out, request->state);
    buf_var(out, request->active);
}

status put_record_request_decode(const message *request, put_record_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    out->record = rd_blob(&in, RECORD_MAX_BYTES);
    out->state = rd_blob(&in, STATE_MAX_BYTES);
    out->active = rd_bool(&in);
    return request_finish(&in, request);
}

void get_state_request_encode(const get_state_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_var(out, request->epoch);
}

status get_state_request_decode(const message *request, get_state_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    out->epoch = rd_var32(&in);
    return request_finish(&in, request);
}

void vault_info_request_encode(const vault_info_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_value(out, request->snapshot);
}

status vault_info_request_decode(const message *request, vault_info_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    rd_value(&in, out->snapshot);
    return request_finish(&in, request);
}

void vault_info_reply_encode(const vault_info_reply *reply, buf *out) {
    buf_var(out, reply->prune_count);
    buf_var(out, reply->damage);
    buf_var(out, reply->rekeying);
    buf_var(out, reply->oldest_epoch);
    buf_var(out, reply->has_snapshot);
    if (reply->wrap_epoch) {
        buf_var(out, reply->wrap_epoch);
        buf_var(out, reply->wrapping);
    }
}

status vault_info_reply_decode(span bytes, vault_info_reply *out) {
    reader in = reader_of(bytes);
    out->prune_count = rd_var(&in, INT64_MAX);
    out->damage = rd_var(&in, INT64_MAX);
    out->rekeying = rd_bool(&in);
    out->oldest_epoch = rd_var32(&in);
    out->has_snapshot = rd_bool(&in);
    out->wrap_epoch = 0;
    out->wrapping = false;
    if (in.n) {
        out->wrap_epoch = rd_var32(&in);
        out->wrapping = rd_bool(&in);
        rd_require(&in, out->wrap_epoch > 0);
    }
    return reply_finish(&in);
}
