#include "format/marks_v1.h"

/* The encoding of the first attribute; empty if there is none. */
static span first_xattr(span xattrs) {
    reader in = reader_of(xattrs);
    span name, value;
    if (!xattr_next(&in, &name, &value))
        return (span){xattrs.p, 0};
    return (span){xattrs.p, xattrs.n - in.n};
}

bool has_name_mark(const entry *e) {
    if (!(e->marks & (DIRECTORY_NOT_SAVED | DIRECTORY_BEHIND_LINK)))
        return false;
    bool repeat_fits = e->xattrs.n + first_xattr(e->xattrs).n <= ENTRY_MAX_XATTRS;
    return repeat_fits;
}

bool has_holes_mark(const entry *e) {
    return directory_lacks_entries(e) || (e->marks & DIRECTORY_NOT_SAVED);
}

void write_xattrs_with_mark(const entry *e, buf *out) {
    span repeated = has_name_mark(e) ? first_xattr(e->xattrs) : (span){0};
    buf_var(out, e->xattrs.n + repeated.n);
    buf_add(out, e->xattrs);
    buf_add(out, repeated);
}

/* Returns whether the attributes were empty or ended with a repeat, which it takes off. */
static bool take_name_mark(span *xattrs) {
    span first = first_xattr(*xattrs), last = {0}, name, value;
    reader in = reader_of(*xattrs);
    rd_take(&in, first.n);
    for (const uint8_t *start = in.p; xattr_next(&in, &name, &value); start = in.p)
        last = (span){start, (size_t)(in.p - start)};
    if (in.bad || !span_equal(first, last))
        return false;
    xattrs->n -= last.n;
    return true;
}

void read_marks_v1(entry *e, bool has_holes, bool has_xattrs) {
    if (has_holes)
        e->marks = DIRECTORY_PARTIAL;
    if (has_xattrs && take_name_mark(&e->xattrs))
        e->marks |= has_holes ? DIRECTORY_NOT_SAVED : DIRECTORY_BEHIND_LINK;
}
