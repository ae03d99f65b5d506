#include "journal/envelope.h"

#include "crypto/sha256.h"
#include "store/dispersal/dispersal.h"

static const char *magic_of(stored_kind kind) {
    if (kind == STORED_MIRROR_HEAD)
        return "RMIR";
    return kind == STORED_ENTRY ? "RJNL" : "RIMG";
}

static digest checksum_of_all(span bytes) {
    span header = {bytes.p, ENVELOPE_CHECKSUM_OFFSET};
    span body = {bytes.p + ENVELOPE_BYTES, bytes.n - ENVELOPE_BYTES};
    return SHA256_OF(header, body);
}

void envelope_begin(buf *out, stored_kind kind) {
    const digest unset = {0};
    out->n = 0;
    buf_header(out, magic_of(kind), version_to_write(kind, 0));
    buf_value(out, unset);
}

digest envelope_seal(buf *bytes) {
    digest checksum = checksum_of_all(buf_span(bytes));
    memcpy(bytes->p + ENVELOPE_CHECKSUM_OFFSET, &checksum, sizeof checksum);
    return checksum;
}

status envelope_open(span bytes, stored_kind kind, const char *what, reader *body, digest *checksum) {
    *body = reader_of(bytes);
    reader header = reader_of(rd_take(body, ENVELOPE_CHECKSUM_OFFSET));
    rd_value(body, *checksum);
    if (body->bad)
        return failure(ERR_DAMAGED, "%s is damaged: it is too short", what);
    digest actual = checksum_of_all(bytes);
    if (!digest_equal(&actual, checksum))
        return failure(ERR_DAMAGED, "%s is damaged: it does not match its checksum", what);
    uint8_t version;
    return rd_versioned_header(&header, magic_of(kind), known_versions(kind), what, &version);
}

static bool matches_checksum(void *context, span bytes) {
    (void)context;
    if (bytes.n < ENVELOPE_BYTES)
        return false;
    digest actual = checksum_of_all(bytes);
    return memcmp(bytes.p + ENVELOPE_CHECKSUM_OFFSET, &actual, sizeof actual) == 0;
}

status envelope_get(store *s, const char *name, size_t max, buf *out) {
    return store_get_tested(s, name, max, &(blob_test){.accepts = matches_checksum}, out);
}
