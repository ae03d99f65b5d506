#include "protocol/keeping.h"

/* These numbers travel in the wire protocol. */
enum { NOT_DELETED, DELETED, EXPIRED };

static int64_t read_time(reader *in) {
    int64_t seconds = (int64_t)rd_var(in, INT64_MAX);
    rd_require(in, is_keeping_time(seconds));
    return seconds;
}

void deletion_mark_write(const deletion_mark *mark, buf *out) {
    if (!mark->is_deleted) {
        buf_var(out, NOT_DELETED);
        return;
    }
    buf_var(out, mark->has_expired ? EXPIRED : DELETED);
    buf_var(out, mark->member);
    buf_var(out, (uint64_t)mark->time);
    buf_var(out, (uint64_t)mark->until);
    buf_blob(out, deletion_signature(mark));
}

void deletion_mark_read(reader *in, deletion_mark *out) {
    uint64_t state = rd_var(in, EXPIRED);
    *out = (deletion_mark){.is_deleted = state != NOT_DELETED, .has_expired = state == EXPIRED};
    if (!out->is_deleted)
        return;
    out->member = rd_var32(in);
    out->time = read_time(in);
    out->until = read_time(in);
    reader signed_by = reader_of(rd_blob(in, sizeof out->signature));
    size_t size = signed_by.n;
    rd_value(&signed_by, out->signature);
    rd_require(in, size == deletion_signature(out).n);
}

void expiry_reply_encode(const expiry_reply *reply, buf *out) {
    if (reply->until)
        buf_var(out, (uint64_t)reply->until);
}

status expiry_reply_decode(span bytes, expiry_reply *out) {
    reader in = reader_of(bytes);
    out->until = in.n ? read_time(&in) : 0;
    rd_require(&in, out->until > 0 || bytes.n == 0);
    return reply_finish(&in);
}

void delete_vault_request_encode(const delete_vault_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_value(out, request->signature);
}

status delete_vault_request_decode(const message *request, delete_vault_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    rd_value(&in, out->signature);
    return request_finish(&in, request);
}

void undelete_vault_request_encode(const undelete_vault_request *request, buf *out) {
    buf_value(out, request->vault);
}

status undelete_vault_request_decode(const message *request, undelete_vault_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    return request_finish(&in, request);
}

void undelete_request_encode(const undelete_request *request, buf *out) {
    buf_value(out, request->vault);
    id_list_write(out, request->snapshots);
}

status undelete_request_decode(const message *request, undelete_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    out->snapshots = id_list_read(&in, KEEPING_MAX_SNAPSHOTS);
    return request_finish(&in, request);
}

void hold_request_encode(const hold_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_u8(out, request->releases);
    id_list_write(out, request->snapshots);
    buf_blob(out, request->reason);
}

status hold_request_decode(const message *request, hold_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    out->releases = rd_bool(&in);
    out->snapshots = id_list_read(&in, KEEPING_MAX_SNAPSHOTS);
    out->reason = rd_name(&in, out->releases ? 0 : HOLD_MAX_REASON);
    return request_finish(&in, request);
}

enum { WITH_DELETED = 1, WITH_ERASED = 2 };

void list_kept_request_encode(const list_kept_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_u8(out, request->with_erased ? WITH_ERASED : request->with_deleted);
    buf_value(out, request->from);
}

status list_kept_request_decode(const message *request, list_kept_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    uint64_t scope = rd_var(&in, WITH_ERASED);
    out->with_deleted = scope >= WITH_DELETED;
    out->with_erased = scope == WITH_ERASED;
    rd_value(&in, out->from);
    return request_finish(&in, request);
}

static void drop_snapshots(list_kept_reply *reply) {
    vec_each (kept, &reply->snapshots)
        free(kept->holds.at);
    reply->snapshots.n = 0;
}

void list_kept_reply_free(list_kept_reply *reply) {
    drop_snapshots(reply);
    free(reply->snapshots.at);
    buf_free(&reply->storage);
}

static void write_holds(const snapshot_holds *holds, buf *out) {
    buf_var(out, holds->n);
    vec_each (hold, holds) {
        buf_var(out, hold->member);
        buf_u8(out, hold->by_admin);
        buf_var(out, (uint64_t)hold->time);
        buf_text(out, hold->reason);
    }
}

static void read_holds(reader *in, snapshot_holds *out) {
    for (uint64_t left = rd_var(in, HOLDS_PER_SNAPSHOT); left > 0; left--) {
        snapshot_hold *hold = vec_push(out);
        hold->member = rd_var32(in);
        hold->by_admin = rd_bool(in);
        hold->time = read_time(in);
        rd_text(in, hold->reason, sizeof hold->reason);
    }
}

void list_kept_reply_encode(const list_kept_reply *reply, buf *out) {
    buf_value(out, reply->next);
    vec_each (kept, &reply->snapshots) {
        buf_value(out, kept->id);
        deletion_mark_write(&kept->deletion, out);
        buf_blob(out, kept->root);
        write_holds(&kept->holds, out);
    }
}

status list_kept_reply_decode(span bytes, list_kept_reply *out) {
    reader in = reader_of(bytes);
    drop_snapshots(out);
    rd_value(&in, out->next);
    while (in.n && out->snapshots.n < KEPT_PER_PAGE) {
        kept_snapshot *kept = vec_push(&out->snapshots);
        rd_value(&in, kept->id);
        deletion_mark_read(&in, &kept->deletion);
        kept->root = rd_blob(&in, in.n);
        read_holds(&in, &kept->holds);
    }
    return reply_finish(&in);
}

void count_kept_request_encode(const count_kept_request *request, buf *out) {
    buf_u8(out, request->with_sizes);
    buf_value(out, request->from);
}

status count_kept_request_decode(const message *request, count_kept_request *out) {
    reader in = reader_of(request->fields);
    out->with_sizes = rd_bool(&in);
    rd_value(&in, out->from);
    return request_finish(&in, request);
}

void count_kept_reply_free(count_kept_reply *reply) {
    free(reply->vaults.at);
}

void count_kept_reply_encode(const count_kept_reply *reply, buf *out) {
    buf_value(out, reply->next);
    vec_each (totals, &reply->vaults) {
        buf_value(out, totals->vault);
        buf_text(out, totals->name);
        deletion_mark_write(&totals->deletion, out);
        buf_var(out, totals->deleted);
        buf_var(out, totals->expired);
        buf_var(out, totals->held);
        buf_var(out, (uint64_t)totals->next_expiry);
        buf_var(out, totals->bytes);
    }
}

status count_kept_reply_decode(span bytes, count_kept_reply *out) {
    reader in = reader_of(bytes);
    out->vaults.n = 0;
    rd_value(&in, out->next);
    while (in.n && out->vaults.n < KEPT_PER_PAGE) {
        kept_totals *totals = vec_push(&out->vaults);
        rd_value(&in, totals->vault);
        rd_text(&in, totals->name, sizeof totals->name);
        deletion_mark_read(&in, &totals->deletion);
        totals->deleted = rd_var32(&in);
        totals->expired = rd_var32(&in);
        totals->held = rd_var32(&in);
        totals->next_expiry = read_time(&in);
        totals->bytes = rd_var(&in, INT64_MAX);
    }
    return reply_finish(&in);
}
