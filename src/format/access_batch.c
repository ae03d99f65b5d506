#include "format/access_batch.h"

#include "base/stored_versions.h"

#define MAGIC "RLOG"
#define SIGNATURE_LABEL "reed access log"
/* The year 9999, and more bytes than any server hands out. Sums of either cannot overflow. */
#define MAX_TIME UINT64_C(253402300799)
#define MAX_SERVED_BYTES ((uint64_t)1 << 60)

void access_record_free(access_record *record) {
    free(record->snapshots.at);
}

void access_record_write(const access_record *record, buf *out) {
    buf_var(out, record->kind);
    buf_var(out, record->member);
    buf_value(out, record->vault);
    buf_text(out, record->vault_name);
    buf_text(out, record->address);
    buf_var(out, (uint64_t)record->first);
    buf_var(out, (uint64_t)record->last);
    for (size_t kind = 0; kind < SERVED_KIND_COUNT; kind++)
        buf_var(out, record->bytes[kind]);
    buf_u8(out, record->has_uploaded);
    buf_u8(out, record->has_committed);
    buf_u8(out, record->omits_snapshots);
    buf_digests(out, record->snapshots.at, record->snapshots.n);
}

static int64_t read_time(reader *in) {
    return (int64_t)rd_var(in, MAX_TIME);
}

static void read_record(reader *in, access_record *out) {
    out->kind = (access_kind)rd_var(in, ACCESS_ERASE);
    out->member = rd_var32(in);
    rd_value(in, out->vault);
    rd_text(in, out->vault_name, sizeof out->vault_name);
    rd_text(in, out->address, sizeof out->address);
    out->first = read_time(in);
    out->last = read_time(in);
    for (size_t kind = 0; kind < SERVED_KIND_COUNT; kind++)
        out->bytes[kind] = rd_var(in, MAX_SERVED_BYTES);
    out->has_uploaded = rd_bool(in);
    out->has_committed = rd_bool(in);
    out->omits_snapshots = rd_bool(in);
    size_t count;
    const digest *ids = rd_digests(in, ACCESS_BATCH_MAX_BYTES / sizeof(digest), &count);
    for (size_t i = 0; i < count && !in->bad; i++)
        vec_add(&out->snapshots, ids[i]);
}

void access_tally_free(access_tally *tally) {
    vec_each (each, &tally->records)
        access_record_free(each);
    free(tally->records.at);
    *tally = (access_tally){0};
}

void access_tally_write_head(const access_tally *tally, buf *out) {
    buf_u64(out, tally->tag);
    buf_var(out, tally->revision);
    buf_var(out, tally->server);
    buf_var(out, (uint64_t)tally->time);
    buf_u8(out, tally->is_closed);
}

void access_tally_encode(const access_tally *tally, buf *out) {
    access_tally_write_head(tally, out);
    vec_each (each, &tally->records)
        access_record_write(each, out);
}

status access_tally_decode(span bytes, access_tally *out) {
    reader in = reader_of(bytes);
    out->tag = rd_u64(&in);
    out->revision = rd_var32(&in);
    out->server = rd_var32(&in);
    out->time = read_time(&in);
    out->is_closed = rd_bool(&in);
    while (in.n && !in.bad)
        read_record(&in, vec_push(&out->records));
    return rd_finish(&in, "a tally of the access log");
}

void access_batch_sign(const access_batch *batch, const sign_pair *key, buf *out) {
    out->n = 0;
    buf_header(out, MAGIC, version_to_write(STORED_ACCESS_BATCH, 0));
    buf_value(out, batch->repository);
    buf_var(out, batch->number);
    buf_value(out, batch->previous);
    buf_var(out, batch->signer);
    buf_var(out, (uint64_t)batch->time);
    buf_var(out, batch->expired);
    buf_var(out, (uint64_t)batch->kept_since);
    buf_blob(out, batch->tally);
    signature signed_by_server = sign(key, SIGNATURE_LABEL, buf_span(out));
    buf_value(out, signed_by_server);
}

static STATUS decode_batch(span bytes, access_batch *out, signature *signed_by_server) {
    reader in = reader_of(bytes);
    uint8_t version;
    TRY(rd_versioned_header(&in, MAGIC, known_versions(STORED_ACCESS_BATCH), "a batch of the access log",
                            &version));
    rd_value(&in, out->repository);
    out->number = rd_var32(&in);
    rd_value(&in, out->previous);
    out->signer = rd_var32(&in);
    out->time = read_time(&in);
    out->expired = rd_var32(&in);
    out->kept_since = read_time(&in);
    out->tally = rd_blob(&in, ACCESS_BATCH_MAX_BYTES);
    rd_value(&in, *signed_by_server);
    rd_require(&in, out->expired == 0 || out->expired < out->number);
    return rd_finish(&in, "a batch of the access log");
}

status access_batch_verify(span bytes, uint32_t number, const team_roster *roster, access_batch *out) {
    signature signed_by_server;
    TRY(decode_batch(bytes, out, &signed_by_server));
    const member *signer = roster_slot(roster, out->signer);
    span message = {.p = bytes.p, .n = bytes.n - sizeof signed_by_server};
    if (!signer || signer->kind != MEMBER_SERVER ||
        !verify(&signer->sign_key, SIGNATURE_LABEL, message, &signed_by_server))
        return failure(ERR_DAMAGED, "no server has signed it");
    if (out->number != number || !digest_equal(&out->repository, &roster->repository))
        return failure(ERR_DAMAGED, "it was signed for another place in the log, or for another repository");
    return OK;
}
