#include "client/restic/pack_list.h"

#include "client/restic/fields.h"
#include "client/restic/sealed.h"

/* The bits of a blob's type in a header. */
enum { TYPE_TREE = 1, TYPE_COMPRESSED = 2 };

static bool is_possible(const packed_blob *blob) {
    return blob->sealed_size >= RESTIC_SEAL_OVERHEAD && blob->sealed_size <= UINT32_MAX - blob->offset;
}

static STATUS read_blob(const json_t *json, packed_blob *out) {
    restic_fields in = restic_fields_of(json);
    out->id = field_id(&in, "id");
    out->offset = (uint32_t)field_number(&in, "offset", UINT32_MAX);
    out->sealed_size = (uint32_t)field_number(&in, "length", UINT32_MAX);
    out->expanded_size = (uint32_t)field_number(&in, "uncompressed_length", UINT32_MAX);
    field_require(&in, "length", is_possible(out));
    return restic_fields_finish(&in);
}

static STATUS read_pack(const json_t *json, pack_visitor *visit, void *context) {
    restic_fields in = restic_fields_of(json);
    digest id = field_id(&in, "id");
    const json_t *list = field_array(&in, "blobs");
    TRY(restic_fields_finish(&in));
    AUTO_FREE packed_blobs blobs = {0};
    for (size_t i = 0; i < json_array_size(list); i++)
        TRY(read_blob(json_array_get(list, i), vec_push(&blobs)));
    return visit(context, &id, &blobs);
}

/* What an index supersedes is not looked at. An entry that is out of date is one more copy that is not there.
 */
static STATUS decode_whole(span text, pack_visitor *visit, void *context) {
    OWNED(json_t) document = NULL;
    TRY(restic_parse_json(text, &document));
    restic_fields in = restic_fields_of(document);
    const json_t *packs = field_array(&in, "packs");
    TRY(restic_fields_finish(&in));
    for (size_t i = 0; i < json_array_size(packs); i++)
        TRY(read_pack(json_array_get(packs, i), visit, context));
    return OK;
}

/* restic's first indexes were bare arrays. Those that a prune wrote up to release 0.16 start with the ids of
 * the files that they supersede. */
static element_cursor cursor_at_packs(span text) {
    if (text.n > 0 && text.p[0] == '[')
        return element_cursor_of(text, "[", "]");
    element_cursor ids = element_cursor_of(text, "{\"supersedes\":[", "]");
    const uint8_t *end = ids.is_odd ? NULL : memchr(ids.rest.p, ']', ids.rest.n);
    if (end)
        return element_cursor_of((span){end, text.n - (size_t)(end - text.p)}, "],\"packs\":[", "]}");
    return element_cursor_of(text, "{\"packs\":[", "]}");
}

status restic_index_file_decode(span text, pack_visitor *visit, void *context) {
    TRY(restic_limit_values(text));
    element_cursor cursor = cursor_at_packs(text);
    while (element_cursor_has_more(&cursor)) {
        OWNED(json_t) pack = NULL;
        size_t size;
        if (restic_parse_first(cursor.rest, &pack, &size) != OK)
            return decode_whole(text, visit, context);
        TRY(read_pack(pack, visit, context));
        element_cursor_skip(&cursor, size);
    }
    return cursor.is_odd ? decode_whole(text, visit, context) : OK;
}

status restic_pack_header_decode(span header, uint64_t blob_bytes, packed_blobs *out) {
    reader in = reader_of(header);
    uint32_t offset = 0;
    while (in.n && !in.bad) {
        uint8_t type = rd_u8(&in);
        packed_blob blob = {.offset = offset, .sealed_size = rd_u32(&in)};
        if (type & TYPE_COMPRESSED)
            blob.expanded_size = rd_u32(&in);
        rd_value(&in, blob.id);
        rd_require(&in, type <= (TYPE_TREE | TYPE_COMPRESSED) && is_possible(&blob));
        offset += blob.sealed_size;
        vec_add(out, blob);
    }
    rd_require(&in, offset == blob_bytes);
    return rd_finish(&in, "its header");
}
