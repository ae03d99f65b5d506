#include "protocol/upkeep.h"

void prune_request_encode(const prune_request *request, buf *out) {
    buf_var(out, request->abandon_after);
}

status prune_request_decode(const message *request, prune_request *out) {
    reader in = reader_of(request->fields);
    out->abandon_after = rd_var32(&in);
    return request_finish(&in, request);
}

void prune_reply_encode(const prune_reply *reply, buf *out) {
    buf_var(out, reply->objects);
    buf_var(out, reply->packages);
    buf_var(out, reply->released_bytes);
    buf_var(out, reply->backups_spared);
    buf_var(out, reply->is_staff);
    buf_var(out, reply->freed_bytes);
    buf_var(out, reply->stored_bytes);
    buf_var(out, reply->repacked);
    buf_var(out, reply->leftovers);
}

status prune_reply_decode(span bytes, prune_reply *out) {
    reader in = reader_of(bytes);
    out->objects = rd_var(&in, UINT64_MAX);
    out->packages = rd_var(&in, UINT64_MAX);
    out->released_bytes = rd_var(&in, UINT64_MAX);
    out->backups_spared = rd_var(&in, UINT64_MAX);
    out->is_staff = rd_bool(&in);
    out->freed_bytes = rd_var(&in, UINT64_MAX);
    out->stored_bytes = rd_var(&in, UINT64_MAX);
    out->repacked = rd_var(&in, UINT64_MAX);
    out->leftovers = rd_var(&in, UINT64_MAX);
    return reply_finish(&in);
}

/* Release 1.0 knows only 0 for a check and 1 for a repair. */
enum { REPAIR_DESPITE_LOSS = 2 };

void check_request_encode(const check_request *request, buf *out) {
    buf_var(out, request->despite_loss ? REPAIR_DESPITE_LOSS : request->repair);
    buf_var(out, request->parts);
    buf_var(out, request->part);
    buf_var(out, request->per_million);
}

status check_request_decode(const message *request, check_request *out) {
    reader in = reader_of(request->fields);
    uint64_t repair = rd_var(&in, REPAIR_DESPITE_LOSS);
    out->repair = repair > 0;
    out->despite_loss = repair == REPAIR_DESPITE_LOSS;
    out->parts = rd_var32(&in);
    out->part = rd_var32(&in);
    out->per_million = (uint32_t)rd_var(&in, CHECK_ALL_PER_MILLION);
    rd_require(&in, out->part < out->parts);
    return request_finish(&in, request);
}

void check_reply_free(check_reply *reply) {
    strings_free(&reply->problems);
    free(reply->dispersal.sites.at);
    buf_free(&reply->storage);
}

/* It is left out unless there are sites, so that release 1.0 never sees it. */
static void write_dispersal(const checked_dispersal *dispersal, buf *out) {
    if (dispersal->sites.n == 0)
        return;
    buf_var(out, dispersal->need);
    buf_var(out, dispersal->fewest_shares);
    buf_var(out, dispersal->sites.n);
    vec_each (site, &dispersal->sites) {
        buf_text(out, site->url);
        buf_var(out, site->is_in_use);
        buf_var(out, site->is_decider);
        buf_var(out, site->is_behind);
        buf_var(out, site->bad);
        buf_var(out, site->mended);
    }
}

static void read_dispersal(reader *in, checked_dispersal *out) {
    out->sites.n = 0;
    if (in->n == 0)
        return;
    out->need = (uint32_t)rd_var(in, CHECK_MAX_SITES);
    out->fewest_shares = (uint32_t)rd_var(in, CHECK_MAX_SITES);
    size_t count = rd_count(in, CHECK_MAX_SITES, 1);
    rd_require(in, out->need >= 1 && out->need <= count && out->fewest_shares <= count);
    for (size_t i = 0; i < count; i++) {
        checked_site *site = vec_push(&out->sites);
        rd_text(in, site->url, sizeof site->url);
        site->is_in_use = rd_bool(in);
        site->is_decider = rd_bool(in);
        site->is_behind = rd_bool(in);
        site->bad = rd_var(in, INT64_MAX);
        site->mended = rd_var(in, INT64_MAX);
    }
}

void check_reply_encode(const check_reply *reply, buf *out) {
    buf_var(out, reply->snapshots);
    buf_var(out, reply->pieces_read);
    buf_var(out, reply->bytes_read);
    buf_var(out, reply->repaired);
    buf_var(out, reply->problem_count);
    buf_strings(out, &reply->problems);
    id_list_write(out, reply->bad_pieces);
    id_list_write(out, reply->damaged_snapshots);
    write_dispersal(&reply->dispersal, out);
}

status check_reply_decode(span bytes, check_reply *out) {
    reader in = reader_of(bytes);
    out->snapshots = rd_var(&in, INT64_MAX);
    out->pieces_read = rd_var(&in, INT64_MAX);
    out->bytes_read = rd_var(&in, INT64_MAX);
    out->repaired = rd_var(&in, INT64_MAX);
    out->problem_count = rd_var(&in, INT64_MAX);
    strings_free(&out->problems);
    rd_strings(&in, &out->problems, SIZE_MAX, STATUS_MESSAGE_MAX);
    out->bad_pieces = id_list_read(&in, SIZE_MAX);
    out->damaged_snapshots = id_list_read(&in, SIZE_MAX);
    read_dispersal(&in, &out->dispersal);
    return reply_finish(&in);
}

void check_sample_reply_encode(const sample_extent *drawn_from, const check_reply *reply, buf *out) {
    buf_var(out, drawn_from->bytes);
    buf_var(out, drawn_from->fewest_damaged);
    check_reply_encode(reply, out);
}

status check_sample_reply_decode(span bytes, sample_extent *drawn_from, check_reply *out) {
    reader in = reader_of(bytes);
    drawn_from->bytes = rd_var(&in, INT64_MAX);
    drawn_from->fewest_damaged = rd_var(&in, drawn_from->bytes);
    span rest = rd_take(&in, in.n);
    TRY(reply_finish(&in));
    return check_reply_decode(rest, out);
}

void stats_request_encode(const stats_request *request, buf *out) {
    buf_value(out, request->vault);
}

status stats_request_decode(const message *request, stats_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    return request_finish(&in, request);
}

void stats_reply_free(stats_reply *reply) {
    free(reply->snapshots.at);
}

void stats_reply_encode(const stats_reply *reply, buf *out) {
    buf_var(out, reply->used);
    buf_var(out, reply->quota);
    vec_each (added, &reply->snapshots) {
        buf_value(out, added->snapshot);
        buf_var(out, added->data_bytes);
        buf_var(out, added->metadata_bytes);
    }
}

status stats_reply_decode(span bytes, stats_reply *out) {
    reader in = reader_of(bytes);
    out->used = rd_var(&in, INT64_MAX);
    out->quota = rd_var(&in, UINT64_MAX);
    out->snapshots.n = 0;
    while (in.n) {
        snapshot_growth *added = vec_push(&out->snapshots);
        rd_value(&in, added->snapshot);
        added->data_bytes = rd_var(&in, INT64_MAX);
        added->metadata_bytes = rd_var(&in, INT64_MAX);
    }
    return reply_finish(&in);
}

void totals_reply_encode(const totals_reply *reply, buf *out) {
    buf_var(out, reply->containers);
    buf_var(out, reply->container_bytes);
    buf_var(out, reply->pack_bytes);
    buf_var(out, reply->unused_bytes);
}

status totals_reply_decode(span bytes, totals_reply *out) {
    reader in = reader_of(bytes);
    out->containers = rd_var(&in, UINT64_MAX);
    out->container_bytes = rd_var(&in, UINT64_MAX);
    out->pack_bytes = rd_var(&in, UINT64_MAX);
    out->unused_bytes = rd_var(&in, UINT64_MAX);
    return reply_finish(&in);
}

void report_bad_request_encode(const report_bad_request *request, buf *out) {
    buf_value(out, request->vault);
    buf_var(out, request->objects);
    id_list_write(out, request->ids);
}

status report_bad_request_decode(const message *request, report_bad_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    out->objects = rd_bool(&in);
    out->ids = id_list_read(&in, BATCH_MAX_ITEMS);
    return request_finish(&in, request);
}

void list_suspects_request_encode(const list_suspects_request *request, buf *out) {
    buf_value(out, request->vault);
}

status list_suspects_request_decode(const message *request, list_suspects_request *out) {
    reader in = reader_of(request->fields);
    rd_value(&in, out->vault);
    return request_finish(&in, request);
}

void list_suspects_reply_free(list_suspects_reply *reply) {
    buf_free(&reply->storage);
}

void list_suspects_reply_encode(const list_suspects_reply *reply, buf *out) {
    id_list_write(out, reply->packages);
}

status list_suspects_reply_decode(span bytes, list_suspects_reply *out) {
    reader in = reader_of(bytes);
    out->packages = id_list_read(&in, BATCH_MAX_ITEMS);
    return reply_finish(&in);
}
