#include "protocol/fields.h"

#include "format/object.h"

/* A full batch, and room for its ids and lengths. */
#define OBJECT_LIST_MAX_BYTES (BATCH_MAX_BYTES + MIB)
#define PIECE_LENGTH_BYTES sizeof(uint32_t)

static span unread(const reader *in) {
    return (span){.p = in->p, .n = in->n};
}

void id_list_write(buf *out, id_list ids) {
    buf_digests(out, ids.at, ids.n);
}

id_list id_list_read(reader *in, size_t max_count) {
    id_list ids;
    ids.at = rd_digests(in, max_count, &ids.n);
    return ids;
}

void blob_list_append(buf *encoded_message, span blob) {
    buf_blob(encoded_message, blob);
}

blob_list blob_list_read(reader *in, size_t max_blob_bytes) {
    blob_list list = {.encoded = unread(in)};
    while (in->n) {
        rd_blob(in, max_blob_bytes);
        list.count++;
    }
    return in->bad ? (blob_list){0} : list;
}

bool blob_list_next(blob_list *list, span *blob) {
    if (list->count == 0)
        return false;
    reader in = reader_of(list->encoded);
    *blob = rd_blob(&in, SIZE_MAX);
    list->encoded = unread(&in);
    list->count--;
    return true;
}

void object_list_append(buf *encoded_message, const digest *id, span bytes) {
    buf_value(encoded_message, *id);
    buf_blob(encoded_message, bytes);
}

static listed_object read_object(reader *in) {
    listed_object item;
    rd_value(in, item.id);
    item.bytes = rd_blob(in, OBJECT_MAX_BYTES);
    return item;
}

object_list object_list_read(reader *in) {
    object_list list = {.encoded = unread(in)};
    rd_require(in, in->n <= OBJECT_LIST_MAX_BYTES);
    while (in->n) {
        read_object(in);
        list.count++;
        rd_require(in, list.count <= BATCH_MAX_ITEMS);
    }
    return in->bad ? (object_list){0} : list;
}

bool object_list_next(object_list *list, listed_object *item) {
    if (list->count == 0)
        return false;
    reader in = reader_of(list->encoded);
    *item = read_object(&in);
    list->encoded = unread(&in);
    list->count--;
    return true;
}

piece_writer piece_writer_begin(buf *out, size_t count, size_t total_bytes) {
    size_t table_bytes = count * PIECE_LENGTH_BYTES;
    uint8_t *start = buf_extend(out, table_bytes + total_bytes);
    return (piece_writer){.lengths = start, .bytes = start + table_bytes};
}

void piece_writer_add(piece_writer *writer, uint32_t size, bool unreadable) {
    store_u32(writer->lengths, unreadable ? size | PIECE_UNREADABLE : size);
    if (unreadable)
        memset(writer->bytes, 0, size);
    writer->lengths += PIECE_LENGTH_BYTES;
    writer->bytes += size;
}

void piece_list_read(reader *in, size_t count, spans *out) {
    reader lengths = reader_of(rd_take(in, count * PIECE_LENGTH_BYTES));
    out->n = 0;
    for (size_t i = 0; i < count; i++) {
        uint32_t length = rd_u32(&lengths);
        span bytes = rd_take(in, length & ~PIECE_UNREADABLE);
        bool unreadable = (length & PIECE_UNREADABLE) != 0;
        vec_add(out, unreadable ? (span){0} : bytes);
    }
}

void package_list_write(buf *out, const spans *packages) {
    buf_var(out, packages->n);
    vec_each (package, packages)
        buf_var(out, package->n);
}

void package_list_read(reader *in, span all, spans *packages) {
    reader bulk = reader_of(all);
    size_t count = rd_count(in, BATCH_MAX_ITEMS, 1);
    packages->n = 0;
    for (size_t i = 0; i < count; i++) {
        size_t size = (size_t)rd_var(in, PACKAGE_MAX_BYTES);
        rd_require(in, size > 0);
        vec_add(packages, rd_take(&bulk, size));
    }
    rd_require(in, !bulk.bad && bulk.n == 0);
    rd_require(in, all.n <= BATCH_MAX_BYTES);
}

static STATUS malformed_request(void) {
    return failure(ERR_USAGE, "the request is malformed");
}

status request_finish(const reader *in, const message *request) {
    bool stray_bulk = request->bulk.n && request->op != OP_PUT_PACKAGES && request->op != OP_PUT_WRAPPED;
    if (in->bad || in->n || stray_bulk)
        return malformed_request();
    return OK;
}

status reply_finish(const reader *in) {
    return rd_finish(in, "the server's reply");
}

status empty_request_decode(const message *request) {
    reader in = reader_of(request->fields);
    return request_finish(&in, request);
}

status request_peek_vault(const message *request, digest *vault_id) {
    reader in = reader_of(request->fields);
    rd_value(&in, *vault_id);
    return in.bad ? malformed_request() : OK;
}
