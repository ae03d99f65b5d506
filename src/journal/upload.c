#include "journal/upload.h"

#include "format/container.h"

void item_writer_free(item_writer *writer) {
    buf_free(&writer->bytes);
}

void item_writer_add(item_writer *writer, const upload_item *item) {
    buf *out = &writer->bytes;
    buf_u8(out, (uint8_t)item->kind);
    buf_var(out, item->where.size);
    if (item->kind != ITEM_NEW) {
        buf_svar(out, item->where.id - writer->last_claim);
        writer->last_claim = item->where.id;
        return;
    }
    buf_var(out, item->where.offset - writer->end);
    writer->end = item->where.offset + item->where.size;
    buf_value(out, item->hash);
    if (writer->has_objects) {
        buf_u64(out, (uint64_t)item->where.checksum);
        buf_u8(out, (uint8_t)item->object);
        buf_blob(out, item->refs);
    }
}

/* Where the items so far have left off. */
typedef struct {
    uint64_t end;
    int64_t last_new, last_claim;
} item_cursor;

static void decode_new(reader *in, const change *upload, item_cursor *at, upload_item *item) {
    uint64_t offset = at->end + rd_var(in, CONTAINER_MAX_BYTES);
    at->end = offset + item->where.size;
    at->last_new++;
    rd_require(in, upload->blob && at->end <= upload->size);
    item->where.id = at->last_new;
    item->where.blob = upload->blob;
    item->where.offset = (uint32_t)offset;
    rd_value(in, item->hash);
    if (upload->flag) {
        item->where.checksum = (int64_t)rd_u64(in);
        item->object = (object_kind)rd_u8(in);
        item->refs = rd_blob(in, in->n);
    }
}

static void decode_claim(reader *in, const change *upload, item_cursor *at, upload_item *item) {
    /* The sum is unsigned, so that damage cannot make it overflow. */
    at->last_claim = (int64_t)((uint64_t)at->last_claim + (uint64_t)rd_svar(in));
    item->where.id = at->last_claim;
    rd_require(in, item->kind <= ITEM_RENEWED && !upload->flag && item->where.id > 0);
}

status upload_items_decode(const change *upload, upload_items *out) {
    reader in = reader_of(upload->items);
    item_cursor at = {.last_new = upload->blob};
    out->n = 0;
    while (in.n && !in.bad) {
        upload_item *item = vec_push(out);
        item->kind = (item_kind)rd_u8(&in);
        item->where.size = (uint32_t)rd_var(&in, CONTAINER_MAX_BYTES);
        if (item->kind == ITEM_NEW)
            decode_new(&in, upload, &at, item);
        else
            decode_claim(&in, upload, &at, item);
        rd_require(&in, out->n <= CONTAINER_MAX_PIECES);
    }
    return rd_finish(&in, "an upload");
}
