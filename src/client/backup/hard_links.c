#include "client/backup/hard_links.h"

#include "base/operation.h"
#include "client/read/walk.h"

/* A file is remembered as its stamp and its entry, followed by these, in pages of about PAGE_BYTES. */
enum { NOTE_EXTENT, NOTE_END };
#define PAGE_BYTES (8 * KIB)

static STATUS put_page(link_memory *m) {
    TRY(diskmap_put(&m->pages, SPAN_OF(m->page_key), buf_span(&m->page)));
    m->page_key[1]++;
    m->page.n = 0;
    return OK;
}

static STATUS get_page(link_memory *m, uint64_t id, uint64_t number, reader *in) {
    const uint64_t key[] = {id, number};
    bool found;
    m->page.n = 0;
    TRY(diskmap_get(&m->pages, SPAN_OF(key), &m->page, &found));
    *in = reader_of(buf_span(&m->page));
    return found ? OK : failure(ERR_FAILED, "the first name of a hard link cannot be recalled");
}

/* A further name shares the fate of the first, which has been reported in full. */
static STATUS repeat_ending(link_memory *m, const beginning *b, ending how) {
    if (how != END_WHOLE) {
        AUTO_FREE char *path = xstrndup(b->path.p, b->path.n);
        AUTO_FREE char *shown = path_abridged(path);
        warning("%s is another name of a file that %s", shown,
                how == END_CHANGED ? "changed while it was read" : "was skipped");
        m->report->problems++;
    }
    return m->to->end(m->to, how);
}

static STATUS repeat(link_memory *m, const beginning *b) {
    beginning again = {.path = b->path};
    uint64_t page = 0;
    reader in;
    TRY(get_page(m, b->contents_id, page, &in));
    rd_value(&in, again.stamp);
    entry_read(&in, &again.e);
    again.e.name = b->e.name;
    TRY(m->to->begin(m->to, &again));
    for (;;) {
        if (in.n == 0)
            TRY(get_page(m, b->contents_id, ++page, &in));
        if (rd_u8(&in) == NOTE_END)
            return repeat_ending(m, b, (ending)rd_u8(&in));
        extent x;
        extent_read(&in, &x);
        progress_add(x.size);
        TRY(m->to->extent(m->to, &x));
    }
}

static status begin(sink *base, const beginning *b) {
    link_memory *m = (link_memory *)base;
    m->repeating = b->repeats;
    if (b->repeats)
        return repeat(m, b);
    m->page_key[0] = b->contents_id;
    m->page_key[1] = 0;
    m->page.n = 0;
    if (b->contents_id) {
        buf_value(&m->page, b->stamp);
        entry_write(&b->e, &m->page);
    }
    return m->to->begin(m->to, b);
}

static status add_extent(sink *base, const extent *x) {
    link_memory *m = (link_memory *)base;
    if (m->page_key[0]) {
        if (m->page.n >= PAGE_BYTES)
            TRY(put_page(m));
        buf_u8(&m->page, NOTE_EXTENT);
        extent_write(x, &m->page);
    }
    return m->to->extent(m->to, x);
}

static status end(sink *base, ending how) {
    link_memory *m = (link_memory *)base;
    if (m->repeating) {
        m->repeating = false;
        return OK;
    }
    if (m->page_key[0]) {
        buf_u8(&m->page, NOTE_END);
        buf_u8(&m->page, (uint8_t)how);
        TRY(put_page(m));
        m->page_key[0] = 0;
    }
    return m->to->end(m->to, how);
}

link_memory link_memory_new(sink *to, backup_report *report) {
    return (link_memory){.base = {begin, add_extent, end}, .to = to, .report = report, .page = SECRET_BUF};
}

void link_memory_free(link_memory *m) {
    diskmap_free(&m->pages);
    buf_free(&m->page);
}
