#include "format/entry.h"

#include "format/marks_v1.h"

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

enum {
    HAS_OBJECT = 1,
    HAS_LINK = 2,
    HAS_XATTRS = 4,
    HAS_HOLES = 8,
    ALL_FLAGS_OF_FORMAT_1 = 15,
    HAS_NESTED = 16,
    HAS_OWNER_NAMES = 32,
    HAS_MARKS = 64,
    HAS_INODE_FLAGS = 128,
    HAS_ACL_NAMES = 256,
    HAS_SKIPPED = 512,
    ALL_FLAGS = 1023,
};
enum { ALL_DIRECTORY_MARKS = 31 };
/* The most that an ACL's name takes beside its text. */
enum { ACL_NAME_OVERHEAD = 8 };

static bool is_device(const entry *e) {
    return e->type == ENTRY_CHARACTER_DEVICE || e->type == ENTRY_BLOCK_DEVICE;
}

static unsigned flags_in_both_versions(const entry *e) {
    unsigned flags = 0;
    if (e->has_object)
        flags |= HAS_OBJECT;
    if (entry_is_linked(e))
        flags |= HAS_LINK;
    if (e->xattrs.n)
        flags |= HAS_XATTRS;
    if (e->holes)
        flags |= HAS_HOLES;
    return flags;
}

static unsigned flags_in_version_1(const entry *e) {
    unsigned flags = flags_in_both_versions(e);
    if (has_name_mark(e))
        flags |= HAS_XATTRS;
    if (has_holes_mark(e))
        flags |= HAS_HOLES;
    return flags;
}

static unsigned flags_in_version_2(const entry *e) {
    unsigned flags = flags_in_both_versions(e);
    if (e->nested.n)
        flags |= HAS_NESTED;
    if (e->user.n || e->group.n)
        flags |= HAS_OWNER_NAMES;
    if (e->marks)
        flags |= HAS_MARKS;
    if (e->inode_flags)
        flags |= HAS_INODE_FLAGS;
    if (e->acl_names.n)
        flags |= HAS_ACL_NAMES;
    if (e->skipped.n)
        flags |= HAS_SKIPPED;
    return flags;
}

static void write_rare_fields(const entry *e, unsigned flags, buf *out) {
    if (flags & HAS_MARKS)
        buf_var(out, e->marks);
    if (flags & HAS_INODE_FLAGS)
        buf_var(out, e->inode_flags);
    if (flags & HAS_ACL_NAMES)
        buf_blob(out, e->acl_names);
    if (flags & HAS_SKIPPED)
        buf_blob(out, e->skipped);
}

/* The owners' names stand among the fields that neighbours mostly share, so that they only lengthen a match
 * that zstd makes anyway. */
void entry_write(const entry *e, uint8_t version, buf *out) {
    unsigned flags = version >= FORMAT_2 ? flags_in_version_2(e) : flags_in_version_1(e);
    buf_blob(out, e->name);
    buf_var(out, e->type);
    buf_var(out, flags);
    buf_var(out, e->mode);
    buf_var(out, e->uid);
    buf_var(out, e->gid);
    if (flags & HAS_OWNER_NAMES) {
        buf_blob(out, e->user);
        buf_blob(out, e->group);
    }
    timestamp_write(e->mtime, out);
    if (flags & HAS_LINK) {
        buf_var(out, e->link[0]);
        buf_var(out, e->link[1]);
    }
    if (flags & HAS_XATTRS && version >= FORMAT_2)
        buf_blob(out, e->xattrs);
    else if (flags & HAS_XATTRS)
        write_xattrs_with_mark(e, out);
    if (flags & HAS_HOLES)
        buf_var(out, e->holes);
    write_rare_fields(e, flags, out);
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

bool skipped_next(reader *in, span *name) {
    if (in->n == 0)
        return false;
    *name = rd_blob(in, ENTRY_MAX_NAME);
    return !in->bad;
}

static bool skipped_names_are_well_formed(span skipped) {
    reader in = reader_of(skipped);
    for (span name, last = {0}; skipped_next(&in, &name); last = name)
        rd_require(&in, entry_name_is_valid(name) && span_compare(last, name) < 0);
    return !in.bad;
}

void acl_name_write(const acl_name *named, buf *list) {
    size_t size = named->name.n;
    if (size == 0 || size > ENTRY_MAX_ACCOUNT_NAME ||
        list->n + size + ACL_NAME_OVERHEAD > ENTRY_MAX_ACL_NAMES)
        return;
    buf_var(list, named->kind);
    buf_var(list, named->id);
    buf_blob(list, named->name);
}

bool acl_name_next(reader *in, acl_name *out) {
    if (in->n == 0)
        return false;
    out->kind = (account_kind)rd_var(in, ACCOUNT_GROUP);
    out->id = rd_var32(in);
    out->name = rd_name(in, ENTRY_MAX_ACCOUNT_NAME);
    rd_require(in, out->name.n > 0);
    return !in->bad;
}

static bool acl_names_are_well_formed(span acl_names) {
    reader in = reader_of(acl_names);
    acl_name named;
    while (acl_name_next(&in, &named))
        continue;
    return !in.bad;
}

/* A restore relies on the partial mark alone, so the marks that imply it must come with it. */
static bool marks_fit(const entry *e) {
    if (e->type != ENTRY_DIRECTORY)
        return e->type == ENTRY_FILE && e->marks == FILE_CHANGED;
    bool must_be_partial = e->marks & (DIRECTORY_NOT_SAVED | DIRECTORY_UNREADABLE | DIRECTORY_SKIPPED_MORE);
    return e->marks <= ALL_DIRECTORY_MARKS && (!must_be_partial || (e->marks & DIRECTORY_PARTIAL));
}

static void read_rare_fields(reader *in, uint64_t flags, entry *e) {
    if (flags & HAS_MARKS) {
        e->marks = rd_var32(in);
        rd_require(in, marks_fit(e));
    }
    if (flags & HAS_INODE_FLAGS) {
        e->inode_flags = (uint32_t)rd_var(in, INODE_ALL_FLAGS);
        rd_require(in, e->type == ENTRY_FILE || e->type == ENTRY_DIRECTORY);
    }
    if (flags & HAS_ACL_NAMES) {
        e->acl_names = rd_blob(in, ENTRY_MAX_ACL_NAMES);
        rd_require(in, acl_names_are_well_formed(e->acl_names));
    }
    if (flags & HAS_SKIPPED) {
        e->skipped = rd_blob(in, ENTRY_MAX_SKIPPED);
        rd_require(in, e->type == ENTRY_DIRECTORY && skipped_names_are_well_formed(e->skipped));
    }
}

void entry_read(reader *in, uint8_t version, entry *e) {
    *e = (entry){.name = rd_name(in, ENTRY_MAX_NAME)};
    e->type = (entry_type)rd_var(in, ENTRY_SOCKET);
    uint64_t flags = rd_var(in, version >= FORMAT_2 ? ALL_FLAGS : ALL_FLAGS_OF_FORMAT_1);
    e->has_object = flags & HAS_OBJECT;
    e->mode = (uint32_t)rd_var(in, PERMISSION_BITS);
    e->uid = rd_var32(in);
    e->gid = rd_var32(in);
    if (flags & HAS_OWNER_NAMES) {
        e->user = rd_name(in, ENTRY_MAX_ACCOUNT_NAME);
        e->group = rd_name(in, ENTRY_MAX_ACCOUNT_NAME);
    }
    e->mtime = timestamp_read(in);
    if (flags & HAS_LINK) {
        e->link[0] = rd_var(in, UINT64_MAX);
        e->link[1] = rd_var(in, UINT64_MAX);
    }
    if (flags & HAS_XATTRS)
        e->xattrs = rd_blob(in, ENTRY_MAX_XATTRS);
    if (flags & HAS_HOLES)
        e->holes = rd_var(in, INT64_MAX);
    read_rare_fields(in, flags, e);
    if (e->type == ENTRY_FILE) {
        e->size = rd_var(in, INT64_MAX);
        e->extents = (uint32_t)rd_var(in, e->has_object ? 0 : OBJECT_MAX_REFERENCES);
    } else if (e->type == ENTRY_SYMLINK) {
        e->target = rd_name(in, ENTRY_MAX_TARGET);
    } else if (is_device(e)) {
        e->major = rd_var32(in);
        e->minor = rd_var32(in);
    } else if (e->type == ENTRY_DIRECTORY && version < FORMAT_2) {
        read_marks_v1(e, flags & HAS_HOLES, flags & HAS_XATTRS);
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
