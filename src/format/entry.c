#include "format/entry.h"

#include <sys/stat.h>
#include <time.h>

enum { MAX_NANOSECONDS = 999999999, MAX_XATTR_NAME = 255, PERMISSION_BITS = 07777 };

int timestamp_compare(timestamp a, timestamp b) {
    if (a.seconds != b.seconds)
        return ORDER(a.seconds, b.seconds);
    return ORDER(a.nanoseconds, b.nanoseconds);
}

timestamp timestamp_now(void) {
    struct timespec t;
    clock_gettime(CLOCK_REALTIME, &t);
    return (timestamp){.seconds = t.tv_sec, .nanoseconds = (uint32_t)t.tv_nsec};
}

void timestamp_write(timestamp t, buf *out) {
    buf_svar(out, t.seconds);
    buf_var(out, t.nanoseconds);
}

timestamp timestamp_read(reader *in) {
    timestamp t;
    t.seconds = rd_svar(in);
    t.nanoseconds = (uint32_t)rd_var(in, MAX_NANOSECONDS);
    return t;
}

static const uint32_t formats[] = {
    [ENTRY_FILE] = S_IFREG,    [ENTRY_DIRECTORY] = S_IFDIR,        [ENTRY_SYMLINK] = S_IFLNK,
    [ENTRY_FIFO] = S_IFIFO,    [ENTRY_CHARACTER_DEVICE] = S_IFCHR, [ENTRY_BLOCK_DEVICE] = S_IFBLK,
    [ENTRY_SOCKET] = S_IFSOCK,
};

uint32_t entry_format(entry_type type) {
    return formats[type];
}

entry_type entry_type_of(uint32_t st_mode) {
    for (size_t type = 0; type < COUNT(formats); type++)
        if (formats[type] == (st_mode & S_IFMT))
            return (entry_type)type;
    return ENTRY_FILE;
}

bool entry_name_is_valid(span name) {
    if (name.n == 0 || name.n > ENTRY_MAX_NAME)
        return false;
    if (memchr(name.p, '/', name.n) || memchr(name.p, 0, name.n))
        return false;
    return !span_equal(name, span_text(".")) && !span_equal(name, span_text(".."));
}

enum { HAS_OBJECT = 1, HAS_LINK = 2, HAS_XATTRS = 4, HAS_HOLES = 8, HAS_NESTED = 16 };
enum { ALL_FLAGS_OF_FORMAT_1 = 15, ALL_FLAGS = 31 };

static bool is_device(const entry *e) {
    return e->type == ENTRY_CHARACTER_DEVICE || e->type == ENTRY_BLOCK_DEVICE;
}

/* The format has no field for a directory's marks, and must stay readable by release 1.0. So a mark is stored
 * as an optional field that is present but carries no information:
 *
 *   - A count of holes, which is 0, marks a directory that is partial.
 *   - The "name mark" is for a directory that was not saved, or lay behind a link. It is an empty list of
 *     attributes, or, if the directory has some, a list that repeats the first one at its end. */

/* The encoding of the first attribute; empty if there is none. */
static span first_xattr(span xattrs) {
    reader in = reader_of(xattrs);
    span name, value;
    if (!xattr_next(&in, &name, &value))
        return (span){xattrs.p, 0};
    return (span){xattrs.p, xattrs.n - in.n};
}

static bool has_name_mark(const entry *e) {
    if (!(e->marks & (DIRECTORY_NOT_SAVED | DIRECTORY_BEHIND_LINK)))
        return false;
    bool repeat_fits = e->xattrs.n + first_xattr(e->xattrs).n <= ENTRY_MAX_XATTRS;
    return repeat_fits;
}

static void write_xattrs(const entry *e, buf *out) {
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

static void read_marks(entry *e, uint64_t flags) {
    bool partial = flags & HAS_HOLES;
    if (partial)
        e->marks = DIRECTORY_PARTIAL;
    if (flags & HAS_XATTRS && take_name_mark(&e->xattrs))
        e->marks |= partial ? DIRECTORY_NOT_SAVED : DIRECTORY_BEHIND_LINK;
}

static unsigned flags_of(const entry *e, uint8_t version) {
    unsigned flags = 0;
    if (e->nested.n && version >= FORMAT_2)
        flags |= HAS_NESTED;
    if (e->has_object)
        flags |= HAS_OBJECT;
    if (entry_is_linked(e))
        flags |= HAS_LINK;
    if (e->xattrs.n || has_name_mark(e))
        flags |= HAS_XATTRS;
    if (e->holes || e->marks & (DIRECTORY_PARTIAL | DIRECTORY_NOT_SAVED))
        flags |= HAS_HOLES;
    return flags;
}

void entry_write(const entry *e, uint8_t version, buf *out) {
    unsigned flags = flags_of(e, version);
    buf_blob(out, e->name);
    buf_var(out, e->type);
    buf_var(out, flags);
    buf_var(out, e->mode);
    buf_var(out, e->uid);
    buf_var(out, e->gid);
    timestamp_write(e->mtime, out);
    if (flags & HAS_LINK) {
        buf_var(out, e->link[0]);
        buf_var(out, e->link[1]);
    }
    if (flags & HAS_XATTRS)
        write_xattrs(e, out);
    if (flags & HAS_HOLES)
        buf_var(out, e->holes);
    if (e->type == ENTRY_FILE) {
        buf_var(out, e->size);
        buf_var(out, e->extents);
    } else if (e->type == ENTRY_SYMLINK) {
        buf_blob(out, e->target);
    } else if (is_device(e)) {
        buf_var(out, e->major);
        buf_var(out, e->minor);
    }
    if (flags & HAS_NESTED) {
        buf_var(out, e->extents);
        buf_blob(out, e->nested);
    }
}

bool xattr_next(reader *in, span *name, span *value) {
    if (in->n == 0)
        return false;
    *name = rd_name(in, MAX_XATTR_NAME);
    *value = rd_blob(in, ENTRY_MAX_XATTRS);
    return !in->bad;
}

static bool xattrs_are_well_formed(span xattrs) {
    reader in = reader_of(xattrs);
    span name, value;
    while (xattr_next(&in, &name, &value))
        continue;
    return !in.bad;
}

void entry_read(reader *in, uint8_t version, entry *e) {
    *e = (entry){.name = rd_name(in, ENTRY_MAX_NAME)};
    e->type = (entry_type)rd_var(in, ENTRY_SOCKET);
    uint64_t flags = rd_var(in, version >= FORMAT_2 ? ALL_FLAGS : ALL_FLAGS_OF_FORMAT_1);
    e->has_object = flags & HAS_OBJECT;
    e->mode = (uint32_t)rd_var(in, PERMISSION_BITS);
    e->uid = rd_var32(in);
    e->gid = rd_var32(in);
    e->mtime = timestamp_read(in);
    if (flags & HAS_LINK) {
        e->link[0] = rd_var(in, UINT64_MAX);
        e->link[1] = rd_var(in, UINT64_MAX);
    }
    if (flags & HAS_XATTRS)
        e->xattrs = rd_blob(in, ENTRY_MAX_XATTRS);
    if (flags & HAS_HOLES)
        e->holes = rd_var(in, INT64_MAX);
    if (e->type == ENTRY_FILE) {
        e->size = rd_var(in, INT64_MAX);
        e->extents = (uint32_t)rd_var(in, e->has_object ? 0 : OBJECT_MAX_REFERENCES);
    } else if (e->type == ENTRY_SYMLINK) {
        e->target = rd_name(in, ENTRY_MAX_TARGET);
    } else if (is_device(e)) {
        e->major = rd_var32(in);
        e->minor = rd_var32(in);
    } else if (e->type == ENTRY_DIRECTORY) {
        read_marks(e, flags);
    }
    if (flags & HAS_NESTED) {
        e->extents = (uint32_t)rd_var(in, OBJECT_MAX_REFERENCES);
        e->nested = rd_blob(in, ENTRY_MAX_NESTED);
        rd_require(in, e->type == ENTRY_DIRECTORY && e->nested.n > 0 && !e->has_object);
    }
    rd_require(in, xattrs_are_well_formed(e->xattrs));
    rd_require(in, e->holes <= e->size);
    if (e->has_object)
        rd_require(in, e->type == ENTRY_FILE || e->type == ENTRY_DIRECTORY);
}
