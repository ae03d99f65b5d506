#include "client/read/window.h"

#include "client/read/fetcher.h"

#define MOST_AHEAD (8 * MIB)

void window_open(window *w, vault *v, const entry *file, const extent *small) {
    *w = (window){.src = {.v = v}};
    node_set(&w->file, file, small);
}

void window_free(window *w) {
    file_cursor_free(&w->cursor);
    object_reader_free(&w->src);
    node_free(&w->file);
    buf_free(&w->bytes);
}

static uint64_t held_end(const window *w) {
    return w->start + w->bytes.n;
}

static status append_extent(void *context, const fetch_item *item) {
    window *w = context;
    if (item->fault)
        return failure(ERR_DAMAGED, "%s", item->fault);
    /* The first extent can begin before the window does. */
    size_t skipped = (size_t)(held_end(w) - item->offset);
    size_t size = (size_t)item->x.size - skipped;
    if (item->x.kind == EXTENT_HOLE)
        memset(buf_extend(&w->bytes, size), 0, size);
    else
        buf_put(&w->bytes, item->data.p + skipped, size);
    return OK;
}

/* Gives the fetcher every extent that overlaps the range. */
static STATUS queue_range(window *w, fetcher *fetch, uint64_t from, uint64_t end) {
    /* A cursor only moves forward. */
    if (!w->cursor_is_valid || w->cursor.offset > from) {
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
        /* A hole can be far larger than memory, so only the part within the range is taken. */
        if (x->kind == EXTENT_HOLE) {
            offset = GREATER(offset, from);
            part.size = LESSER(w->cursor.offset, end) - offset;
        }
        TRY(fetcher_add(fetch, &part, NULL, offset));
    } while (w->cursor.offset < end);
    return OK;
}

static STATUS fill_until(window *w, uint64_t wanted_end) {
    OWNED(fetcher) fetch = fetcher_new(w->src.v, true, append_extent, w);
    uint64_t end = wanted_end + LESSER(w->ahead, w->file.e.size - wanted_end);
    status_saved queued;
    status_save(&queued, queue_range(w, fetch, held_end(w), end));
    status fetched = fetcher_drain(fetch);
    w->cursor_is_valid = queued.code == OK;
    /* A failure further on does not matter as long as the wanted part has come. */
    if (held_end(w) >= wanted_end)
        return OK;
    TRY(fetched);
    return status_restore(&queued);
}

/* Makes the window start at the offset. A read that continues the last one keeps the bytes from there on, and
 * about doubles how far the window reads ahead. */
static void move_to(window *w, uint64_t offset, size_t size) {
    bool is_sequential = w->bytes.n && offset >= w->start && offset <= held_end(w);
    if (is_sequential) {
        size_t kept = (size_t)(held_end(w) - offset);
        memmove(w->bytes.p, w->bytes.p + w->bytes.n - kept, kept);
        w->bytes.n = kept;
        w->ahead = LESSER(2 * w->ahead + size, MOST_AHEAD);
    } else {
        w->bytes.n = 0;
        w->ahead = 0;
    }
    w->start = offset;
}

status window_read(window *w, uint64_t offset, size_t size, span *out) {
    *out = (span){0};
    if (offset >= w->file.e.size || size == 0)
        return OK;
    uint64_t end = offset + LESSER(size, w->file.e.size - offset);
    if (offset < w->start || end > held_end(w)) {
        move_to(w, offset, size);
        TRY(fill_until(w, end));
    }
    *out = (span){.p = w->bytes.p + (offset - w->start), .n = (size_t)(end - offset)};
    return OK;
}
