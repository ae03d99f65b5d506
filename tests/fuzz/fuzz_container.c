/* Containers, as they are and with the checksum of their table put right. */
#include "crypto/sha256.h"
#include "format/container.h"
#include "fuzz/harness.h"

enum { AFTER_TABLE = sizeof(digest) + 5 };

static void seed_containers(bool is_wrapped) {
    static container_row rows[] = {{.size = 3, .package = {{1}}, .epoch = 2}, {.size = 1}, {.size = 200}};
    for (size_t count = 0; count <= COUNT(rows); count++) {
        SCOPED(buf) blob = {0};
        for (size_t i = 0; i < count; i++)
            memset(buf_extend(&blob, rows[i].size), 'a', rows[i].size);
        container_write(&(container_table){.at = rows, .n = count, .is_wrapped = is_wrapped}, &blob);
        seed(buf_span(&blob));
    }
}

void fuzz_start(void) {
    seed_containers(false);
    seed_containers(true);
}

static void try_blob(span blob, size_t table_size) {
    AUTO_FREE container_table table = {0};
    if (!decoded(container_read_table(blob, blob.n, &table)))
        return;
    SCOPED(buf) again = {0};
    vec_each (row, &table) {
        EXPECT(row->offset == again.n && row->size <= blob.n - table_size - row->offset);
        buf_put(&again, blob.p + row->offset, row->size);
    }
    container_write(&table, &again);
    EXPECT(span_equal(buf_span(&again), blob));
}

void fuzz_one(span input) {
    size_t size = 0;
    bool fits = decoded(container_table_size(input, &size)) && size <= input.n;
    try_blob(input, size);
    if (!fits)
        return;
    SCOPED(buf) blob = {0};
    buf_add(&blob, input);
    digest checksum = sha256((span){blob.p + blob.n - size, size - AFTER_TABLE});
    memcpy(blob.p + blob.n - AFTER_TABLE, &checksum, sizeof checksum);
    try_blob(buf_span(&blob), size);
}
