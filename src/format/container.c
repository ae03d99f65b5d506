#include "format/container.h"

#include "crypto/sha256.h"

enum { CONTAINER_VERSION = 1, MAGIC_AND_VERSION = 5 };

void container_write_table(const container_row *rows, size_t count, buf *out) {
    size_t start = out->n;
    for (size_t i = 0; i < count; i++) {
        buf_value(out, rows[i].hash);
        buf_u32(out, rows[i].size);
    }
    buf_u32(out, (uint32_t)count);
    digest checksum = sha256((span){out->p + start, out->n - start});
    buf_value(out, checksum);
    buf_header(out, "RCON", CONTAINER_VERSION);
}

static reader last_bytes(span tail, size_t n) {
    reader in = reader_of(tail);
    rd_take(&in, tail.n - n);
    return in;
}

status container_table_size(span tail, size_t *size) {
    reader in = last_bytes(tail, MAGIC_AND_VERSION);
    TRY(rd_header(&in, "RCON", CONTAINER_VERSION, "a container's trailer"));
    in = last_bytes(tail, CONTAINER_TRAILER);
    size_t count = rd_u32(&in);
    *size = count * CONTAINER_ROW + CONTAINER_TRAILER;
    return in.bad || count > CONTAINER_MAX_PIECES ? failure(ERR_DAMAGED, "a container's trailer is malformed")
                                                  : OK;
}

status container_read_table(span tail, uint64_t total, container_table *out) {
    size_t size;
    TRY(container_table_size(tail, &size));
    reader in = last_bytes(tail, size);
    span table = rd_take(&in, size - sizeof(digest) - MAGIC_AND_VERSION);
    digest stated, actual = sha256(table);
    rd_value(&in, stated);
    if (in.bad || !digest_equal(&stated, &actual))
        return failure(ERR_DAMAGED, "a container's table is damaged");
    in = reader_of(table);
    uint64_t offset = 0;
    for (size_t n = table.n / CONTAINER_ROW; n; n--) {
        container_row *row = vec_push(out);
        rd_value(&in, row->hash);
        row->offset = (uint32_t)offset;
        row->size = rd_u32(&in);
        offset += row->size;
    }
    if (offset + size != total || total > CONTAINER_MAX_BYTES)
        return failure(ERR_DAMAGED, "a container's table does not match its size");
    return OK;
}
