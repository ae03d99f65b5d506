#include "server/pack_window.h"

#include "base/threads.h"

#define WINDOW_BYTES (256 * KIB)

void pack_window_free(pack_window *window) {
    buf_free(&window->bytes);
}

static bool copy_from(pack_window *window, const char *pack, const piece *where, uint8_t *out) {
    LOCK(&window->lock);
    bool has_it = strcmp(window->pack.s, pack) == 0 && where->offset >= window->offset &&
                  (uint64_t)where->offset + where->size <= window->offset + window->bytes.n;
    if (has_it)
        memcpy(out, window->bytes.p + (where->offset - window->offset), where->size);
    return has_it;
}

static void move_window(pack_window *window, const blob_name *pack, uint32_t offset, span bytes) {
    LOCK(&window->lock);
    window->pack = *pack;
    window->offset = offset;
    buf_set(&window->bytes, bytes);
}

status pack_window_read(pack_window *window, const repository *repo, const piece *where, uint8_t *out,
                        bool *was_read) {
    *was_read = false;
    if (!where->blob || !where->size || where->size > WINDOW_BYTES)
        return OK;
    blob_row pack;
    TRY(blobs_get(repo->catalog, where->blob, &pack));
    *was_read = pack.id && copy_from(window, pack.name.s, where, out);
    if (*was_read || !pack.id)
        return OK;

    uint32_t before = LESSER(where->offset, (uint32_t)WINDOW_BYTES - where->size);
    SCOPED(buf) bytes = {0};
    store_stretch stretch = {.to = buf_extend(&bytes, before + where->size), .n = before + where->size};
    status result = store_read(repo->data, pack.name.s, where->offset - before, &stretch, 1);
    if (result != OK)
        return result == ERR_NOT_FOUND || result == ERR_DAMAGED ? OK : result;
    memcpy(out, bytes.p + before, where->size);
    move_window(window, &pack.name, where->offset - before, buf_span(&bytes));
    *was_read = true;
    return OK;
}
