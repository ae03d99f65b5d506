#include "base/diskmap.h"
#include "base/report.h"
#include "client/backup/stream.h"
#include "client/backup/tar.h"

enum { EXTENTS_PER_PAGE = 64 };

/* `members` goes from a path, with NULs for slashes so that it sorts as a walk does, to the number of its
 * contents and its entry. `pages` goes from that number and a count to extents. */
struct sorter {
    sink base;
    backup_report *report;
    diskmap members, pages;
    uint64_t page_key[2];
    size_t in_page;
    buf key, value, page;
};

static void key_for(span path, buf *key) {
    buf_set(key, path);
    buf_u8(key, 0);
    for (size_t i = 0; i < key->n; i++)
        key->p[i] = key->p[i] == '/' ? 0 : key->p[i];
}

static STATUS put_member(sorter *s, span path, uint64_t contents, const entry *e) {
    key_for(path, &s->key);
    s->value.n = 0;
    buf_var(&s->value, contents);
    entry_write(e, &s->value);
    return diskmap_put(&s->members, buf_span(&s->key), buf_span(&s->value));
}

static uint64_t read_member(const buf *value, entry *e) {
    reader in = reader_of(buf_span(value));
    uint64_t contents = rd_var(&in, UINT64_MAX);
    entry_read(&in, e);
    return contents;
}

static void skip(sorter *s, span path, const char *why) {
    warning("skipped %.*s: %s", (int)path.n, path.p, why);
    s->report->problems++;
}

static STATUS add_link(sorter *s, const beginning *b, span other) {
    SCOPED(buf) value = {0};
    bool found;
    entry e;
    key_for(other, &s->key);
    TRY(diskmap_get(&s->members, buf_span(&s->key), &value, &found));
    uint64_t contents = read_member(&value, &e);
    if (!found || e.type == ENTRY_DIRECTORY) {
        skip(s, b->path, "it is a hard link to something that the archive does not have before it");
        return OK;
    }
    e.link[1] = contents;
    TRY(put_member(s, other, contents, &e));
    e.name = b->e.name;
    return put_member(s, b->path, contents, &e);
}

static status begin(sink *base, const beginning *b) {
    sorter *s = (sorter *)base;
    reader xattrs = reader_of(b->e.xattrs);
    span name, value;
    s->page_key[0]++;
    s->page_key[1] = 0;
    if (xattr_next(&xattrs, &name, &value) && span_equal(name, span_text(TAR_LINK_XATTR)))
        return add_link(s, b, value);
    return put_member(s, b->path, s->page_key[0], &b->e);
}

static STATUS put_page(sorter *s) {
    if (s->in_page)
        TRY(diskmap_put(&s->pages, SPAN_OF(s->page_key), buf_span(&s->page)));
    s->page_key[1]++;
    s->in_page = s->page.n = 0;
    return OK;
}

static status add_extent(sink *base, const extent *x) {
    sorter *s = (sorter *)base;
    extent_write(x, &s->page);
    return ++s->in_page == EXTENTS_PER_PAGE ? put_page(s) : OK;
}

static status end(sink *base, ending how) {
    (void)how;
    return put_page((sorter *)base);
}

sorter *sorter_new(backup_report *report) {
    sorter *s = xcalloc(1, sizeof *s);
    *s = (sorter){{begin, add_extent, end}, report, .page = SECRET_BUF};
    return s;
}

void sorter_free(sorter *s) {
    diskmap_free(&s->members);
    diskmap_free(&s->pages);
    buf_free(&s->key);
    buf_free(&s->value);
    buf_free(&s->page);
    free(s);
}

sink *sorter_sink(sorter *s) {
    return &s->base;
}

static STATUS replay_contents(sorter *s, uint64_t contents, sink *to) {
    for (uint64_t key[2] = {contents, 0};; key[1]++) {
        bool found;
        TRY(diskmap_get(&s->pages, SPAN_OF(key), &s->page, &found));
        if (!found)
            return to->end(to, END_WHOLE);
        for (reader in = reader_of(buf_span(&s->page)); in.n;) {
            extent x;
            extent_read(&in, &x);
            TRY(to->extent(to, &x));
        }
    }
}

static bool starts_with_bytes(const buf *whole, const buf *start) {
    return whole->n >= start->n && span_equal((span){whole->p, start->n}, buf_span(start));
}

/* Ends and begins directories until `open`, which is a key too, is the parent of the current member. */
static STATUS move_to_parent(sorter *s, buf *open, timestamp mtime, sink *to, strings *top) {
    while (open->n > 1 && !starts_with_bytes(&s->key, open)) {
        do
            open->n--;
        while (open->p[open->n - 1]);
        TRY(to->end(to, END_WHOLE));
    }
    for (;;) {
        span name = span_text((const char *)s->key.p + open->n);
        if (open->n == 1 && top->n <= SNAPSHOT_MAX_PATHS)
            vec_add(top, xprintf("/%s", name.p));
        if (open->n + name.n + 1 == s->key.n)
            return OK;
        buf_put(open, name.p, name.n + 1);
        TRY(to->begin(to, &(beginning){.e = implied_directory(name, mtime)}));
    }
}

status sorter_replay(sorter *s, sink *to, strings *top) {
    SCOPED(buf) open = {0};
    SCOPED(buf) last_file = {0};
    s->key.n = 0;
    for (bool more;;) {
        TRY(check_interrupt());
        TRY(diskmap_next(&s->members, &s->key, &s->value, &more));
        if (!more)
            break;
        beginning b = {0};
        uint64_t contents = read_member(&s->value, &b.e);
        if (last_file.n && starts_with_bytes(&s->key, &last_file)) {
            skip(s, b.e.name, "the archive has it beneath something that is not a directory");
            continue;
        }
        TRY(move_to_parent(s, &open, b.e.mtime, to, top));
        TRY(to->begin(to, &b));
        buf_set(b.e.type == ENTRY_DIRECTORY ? &open : &last_file, buf_span(&s->key));
        if (b.e.type != ENTRY_DIRECTORY)
            TRY(replay_contents(s, contents, to));
    }
    if (top->n == 0)
        return failure(ERR_FAILED, "no snapshot was made, because nothing in the archive could be taken");
    for (size_t i = 0; i < open.n; i++)
        if (!open.p[i])
            TRY(to->end(to, END_WHOLE));
    return OK;
}
