#include "format/container.h"

#include "base/stored_versions.h"
#include "crypto/sha256.h"

/* A blob is read from its end, so what other structures have as their header comes last. */
enum { MAGIC_AND_VERSION = 5 };

static const char *magic_of(bool is_wrapped) {
    return is_wrapped ? "RWRP" : "RCON";
}

void container_write(const container_table *table, buf *out) {
    size_t start = out->n;
    vec_each (row, table) {
        buf_value(out, row->hash);
        buf_u32(out, row->size);
        if (table->is_wrapped) {
            buf_value(out, row->package);
            buf_u32(out, row->epoch);
        }
    }
    buf_u32(out, (uint32_t)table->n);
    digest checksum = sha256((span){out->p + start, out->n - start});
    buf_value(out, checksum);
    buf_header(out, magic_of(table->is_wrapped), version_to_write(STORED_CONTAINER, table->version));
}

/* The reader is bad if there are fewer than n. */
static reader last_bytes(span tail, size_t n) {
    reader in = reader_of(tail);
    rd_take(&in, tail.n - n);
    return in;
}

/* Sets the table's version and kind. */
static STATUS read_trailer(span tail, container_table *table, size_t *table_size) {
    reader in = last_bytes(tail, MAGIC_AND_VERSION);
    table->is_wrapped = span_equal(rd_take(&in, MAGIC_AND_VERSION - 1), span_text(magic_of(true)));
    in = last_bytes(tail, MAGIC_AND_VERSION);
    TRY(rd_versioned_header(&in, magic_of(table->is_wrapped), known_versions(STORED_CONTAINER),
                            "a container's trailer", &table->version));
    in = last_bytes(tail, CONTAINER_TRAILER);
    size_t count = rd_u32(&in);
    *table_size = count * container_row_size(table->is_wrapped) + CONTAINER_TRAILER;
    if (in.bad || count > CONTAINER_MAX_PIECES)
        return failure(ERR_DAMAGED, "a container's trailer is malformed");
    return OK;
}

status container_table_size(span tail, size_t *size) {
    container_table table = {0};
    return read_trailer(tail, &table, size);
}

status container_read_table(span tail, uint64_t total, container_table *out) {
    size_t table_size;
    TRY(read_trailer(tail, out, &table_size));
    reader in = last_bytes(tail, table_size);
    span rows_and_count = rd_take(&in, table_size - sizeof(digest) - MAGIC_AND_VERSION);
    digest checksum;
    rd_value(&in, checksum);
    digest actual = sha256(rows_and_count);
    if (in.bad || !digest_equal(&checksum, &actual))
        return failure(ERR_DAMAGED, "a container's table is damaged");

    in = reader_of(rows_and_count);
    uint64_t offset = 0;
    for (size_t i = 0; i < rows_and_count.n / container_row_size(out->is_wrapped); i++) {
        container_row *row = vec_push(out);
        rd_value(&in, row->hash);
        row->offset = (uint32_t)offset;
        row->size = rd_u32(&in);
        if (out->is_wrapped) {
            rd_value(&in, row->package);
            row->epoch = rd_u32(&in);
        }
        offset += row->size;
    }
    if (offset + table_size != total || total > CONTAINER_MAX_BYTES)
        return failure(ERR_DAMAGED, "a container's table does not match its size");
    return OK;
}
