/* A container holds packages, and a pack holds one vault's objects. Both are laid out alike: the pieces,
 * a table with each one's SHA-256 and length, and a trailer. A wrapped container holds one vault's wrapped
 * packages, and its table also says which package each of them is. */
#pragma once

#include "base/bytes.h"

#define CONTAINER_TARGET (4 * MIB)
#define CONTAINER_MAX_BYTES (20 * MIB)
enum { CONTAINER_MAX_PIECES = 16384, CONTAINER_ROW = 36, WRAPPED_ROW = 72, CONTAINER_TRAILER = 41 };

static inline uint32_t container_row_size(bool is_wrapped) {
    return is_wrapped ? WRAPPED_ROW : CONTAINER_ROW;
}

typedef struct {
    digest hash;
    uint32_t offset, size;
    /* Of a wrapped package: */
    digest package;
    uint32_t epoch;
} container_row;

/* It has the fields of a VEC, so the vec_ macros and AUTO_FREE work on it. */
typedef struct {
    container_row *at;
    size_t n, cap;
    uint8_t version;
    bool is_wrapped;
} container_table;

/* Appends what follows the pieces: the table and the trailer. The rows' offsets are not stored. */
void container_write(const container_table *table, buf *out);
/* From the trailer: how many bytes at the end of the blob the table and the trailer take. */
STATUS container_table_size(span tail, size_t *size);
/* `tail` is at least that many bytes from the end of a blob of `total` bytes. */
STATUS container_read_table(span tail, uint64_t total, container_table *out);
