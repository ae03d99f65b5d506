#include "format/container.h"

#include "base/stored_versions.h"
#include "crypto/sha256.h"

/* A blob is read from its end, so what other structures have as their header comes last. */
enum { MAGIC_AND_VERSION = 5 };

void container_write(const container_table *table, buf *out) {
    size_t start = out->n;
    vec_each (row, table) {
        buf_value(out, row->hash);
        buf_u32(out, row->size);
    }
    buf_u32(out, (uint32_t)table->n);
    digest checksum = sha256((span){out->p + start, out->n - start});
    buf_value(out, checksum);
    buf_header(out, "RCON", version_to_write(STORED_CONTAINER, table->version));
}

/* The reader is bad if there are fewer than n. */
static reader last_bytes(span tail, size_t n) {
    reader in = reader_of(tail);
    rd_take(&in, tail.n - n);
    return in;
}

static STATUS read_trailer(span tail, uint8_t *version, size_t *table_size) {
    reader in = last_bytes(tail, MAGIC_AND_VERSION);
    TRY(rd_versioned_header(&in, "RCON", known_versions(STORED_CONTAINER), "a container's trailer", version));
    in = last_bytes(tail, CONTAINER_TRAILER);
    size_t count = rd_u32(&in);
    *table_size = count * CONTAINER_ROW + CONTAINER_TRAILER;
    if (in.bad || count > CONTAINER_MAX_PIECES)
        return failure(ERR_DAMAGED, "a container's trailer is malformed");
    return OK;
}

status container_table_size(span tail, size_t *size) {
    uint8_t version;
    return read_trailer(tail, &version, size);
}

status container_read_table(span tail, uint64_t total, container_table *out) {
    size_t table_size;
    TRY(read_trailer(tail, &out->version, &table_size));
    reader in = last_bytes(tail, table_size);
    span rows_and_count = rd_take(&in, table_size - sizeof(digest) - MAGIC_AND_VERSION);
    digest checksum;
    rd_value(&in, checksum);
    digest actual = sha256(rows_and_count);
    if (in.bad || !digest_equal(&checksum, &actual))
        return failure(ERR_DAMAGED, "a container's table is damaged");

    in = reader_of(rows_and_count);
    uint64_t offset = 0;
    for (size_t i = 0; i < rows_and_count.n / CONTAINER_ROW; i++) {
        container_row *row = vec_push(out);
        rd_value(&in, row->hash);
        row->offset = (uint32_t)offset;
        row->size = rd_u32(&in);
        offset += row->size;
    }
    if (offset + table_size != total || total > CONTAINER_MAX_BYTES)
        return failure(ERR_DAMAGED, "a container's table does not match its size");
    return OK;
}
