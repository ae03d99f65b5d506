#include "server/newer.h"

#include "format/container.h"
#include "format/snapshot.h"

void describe_newer_blob(const char *name) {
    status_set_message("%s is left as it is: %s", name, status_message());
}

/* `out` stays empty if the blob does not have those bytes. */
static STATUS read_part(store *data, const char *name, uint64_t offset, size_t size, buf *out) {
    if (size == 0)
        return OK;
    store_stretch part = {.to = buf_room(out, size), .n = size};
    status result = store_read(data, name, offset, &part, 1);
    if (result == OK)
        out->n = size;
    return result == ERR_NOT_FOUND || result == ERR_DAMAGED ? OK : result;
}

static STATUS fail_if_newer(const char *name, status decoded) {
    if (decoded != ERR_NEWER)
        return OK;
    describe_newer_blob(name);
    return ERR_NEWER;
}

status require_container_not_newer(store *data, const char *name, uint64_t size) {
    SCOPED(buf) trailer = {0};
    size_t wanted = (size_t)LESSER(size, (uint64_t)CONTAINER_TRAILER);
    TRY(read_part(data, name, size - wanted, wanted, &trailer));
    size_t table_size;
    return fail_if_newer(name, container_table_size(buf_span(&trailer), &table_size));
}

status require_snapshot_not_newer(store *data, const char *name, uint64_t size) {
    SCOPED(buf) start = {0};
    TRY(read_part(data, name, 0, (size_t)LESSER(size, (uint64_t)SNAPSHOT_MAX_BYTES), &start));
    snapshot decoded;
    return fail_if_newer(name, snapshot_decode(buf_span(&start), &decoded));
}
