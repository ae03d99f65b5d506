#include "client/read/window.h"

#include "client/read/fetcher.h"

#define MOST_AHEAD (8 * MIB)

void window_open(window *w, vault *v, const entry *file, const extent *small) {
    *w = (window){{v}};
    node_set(&w->file, file, small);
}

void window_free(window *w) {
    file_cursor_free(&w->cursor);
    source_free(&w->src);
    node_free(&w->file);
    buf_free(&w->bytes);
}

static status append(void *context, const fetch_item *item) {
    window *w = context;
    if (item->fault)
        return failure(ERR_DAMAGED, "%s", item->fault);
    size_t skip = (size_t)(w->start + w->bytes.n - item->offset), size = (size_t)item->x.size - skip;
    if (item->x.kind == EXTENT_HOLE)
        memset(buf_extend(&w->bytes, size), 0, size);
    else
        buf_put(&w->bytes, item->data.p + skip, size);
    return OK;
}

static STATUS queue_until(window *w, fetcher *fetch, uint64_t from, uint64_t end) {
    if (!w->positioned || w->cursor.offset > from) {
        file_cursor_free(&w->cursor);
        TRY(file_open(&w->cursor, &w->src, &w->file.e, w->file.small.at));
    }
    do {
        const extent *x;
        uint64_t offset;
        TRY(file_next(&w->cursor, from, &x, &offset));
        if (!x)
            return failure(ERR_DAMAGED, "the file is shorter than it says");
        extent part = *x;
        if (x->kind == EXTENT_HOLE) {
            offset = GREATER(offset, from);
            part.size = LESSER(w->cursor.offset, end) - offset;
        }
        TRY(fetcher_add(fetch, &part, NULL, offset));
    } while (w->cursor.offset < end);
    return OK;
}

/* Damage further on does not matter as long as the wanted part has come. */
static STATUS extend(window *w, uint64_t wanted_end) {
    OWNED(fetcher) fetch = fetcher_new(w->src.v, true, append, w);
    uint64_t end = wanted_end + LESSER(w->ahead, w->file.e.size - wanted_end);
    status_saved queued;
    status_save(&queued, queue_until(w, fetch, w->start + w->bytes.n, end));
    status fetched = fetcher_drain(fetch);
    w->positioned = queued.code == OK;
    return w->start + w->bytes.n >= wanted_end ? OK : fetched != OK ? fetched : status_restore(&queued);
}

status window_read(window *w, uint64_t offset, size_t size, span *out) {
    *out = (span){0};
    if (offset >= w->file.e.size || size == 0)
        return OK;
    uint64_t end = offset + LESSER(size, w->file.e.size - offset), held_end = w->start + w->bytes.n;
    if (offset < w->start || end > held_end) {
        bool in_order = w->bytes.n && offset >= w->start && offset <= held_end;
        size_t kept = in_order ? (size_t)(held_end - offset) : 0;
        if (kept)
            memmove(w->bytes.p, w->bytes.p + w->bytes.n - kept, kept);
        w->bytes.n = kept;
        w->start = offset;
        w->ahead = in_order ? LESSER(2 * w->ahead + size, MOST_AHEAD) : 0;
        TRY(extend(w, end));
    }
    *out = (span){w->bytes.p + (offset - w->start), (size_t)(end - offset)};
    return OK;
}
