#include "client/backup/sources/tar/member.h"

#include "client/acl.h"
#include "client/read/walk.h"
#include "os/xattr.h"

#include <archive.h>
#include <sys/stat.h>

#define TAR_MAX_PATH (64 * KIB)
enum { MOST_XATTRS = 4096, NANOSECONDS_IN_SECOND = 1000000000 };
/* Linux takes no larger ACL. */
enum { MOST_ACL_RULES = 8191 };
enum { GNU_INCREMENTAL_DIRECTORY = 'D', GNU_CONTINUED_FILE = 'M' };

void tar_member_free(tar_member *m) {
    buf_free(&m->path);
    buf_free(&m->link);
    buf_free(&m->xattrs);
    buf_free(&m->acl_names);
}

const char *tar_path_append(buf *path, const char *given) {
    size_t depth = 0;
    for (size_t i = 0; i < path->n; i++)
        if (path->p[i] == '/')
            depth++;
    if (!given)
        return "its name is missing";
    for (const char *at = given; *at; at += strspn(at, "/")) {
        span name = {(const uint8_t *)at, strcspn(at, "/")};
        at += name.n;
        if (!name.n || span_equal(name, span_text(".")))
            continue;
        if (span_equal(name, span_text("..")))
            return "its path has .. in it";
        depth++;
        if (!entry_name_is_valid(name) || depth > TREE_MAX_DEPTH || path->n + name.n > TAR_MAX_PATH)
            return "its path is too long or too deep";
        path_push(path, name);
    }
    return NULL;
}

static span last_name(span path) {
    const uint8_t *slash = path.n ? memrchr(path.p, '/', path.n) : NULL;
    if (!slash)
        return (span){0};
    return (span){slash + 1, (size_t)(path.p + path.n - slash - 1)};
}

/* Of the attributes with one name, the one that was found first counts. */
typedef struct {
    char *name;
    span value;
    size_t order;
} xattr;

typedef struct {
    VEC(xattr) found;
    buf acls[ACL_KINDS];
} found_xattrs;

static void found_xattrs_free(found_xattrs *set) {
    vec_each (x, &set->found)
        free(x->name);
    free(set->found.at);
    for (size_t kind = 0; kind < ACL_KINDS; kind++)
        buf_free(&set->acls[kind]);
}

static void add_xattr(found_xattrs *set, const char *name, span value) {
    vec_add(&set->found, ((xattr){.name = xstrdup(name), .value = value, .order = set->found.n}));
}

static int compare_xattrs(const void *a, const void *b) {
    const xattr *x = a, *y = b;
    int order = strcmp(x->name, y->name);
    return order ? order : ORDER(x->order, y->order);
}

/* GNU tar's --acls writes an ACL with names, and its --xattrs writes one with numbers. The numbers are used
 * if a name is unknown here. */
static void find_acls(const tar_header *header, found_xattrs *set, tar_member *out) {
    out->acl_is_incomplete = archive_entry_acl_count(header->parsed, ARCHIVE_ENTRY_ACL_TYPE_NFS4) > 0;
    for (acl_kind kind = 0; kind < ACL_KINDS; kind++) {
        buf *value = &set->acls[kind];
        if (!acl_from_archive(header->parsed, kind, value, &out->acl_names)) {
            AUTO_FREE char *key = xprintf(PAX_XATTR "%s", acl_xattr_name(kind));
            if (pax_find(header->raw.records, key, NULL))
                continue;
            out->acl_is_incomplete = true;
        }
        if (value->n)
            add_xattr(set, acl_xattr_name(kind), buf_span(value));
    }
}

static bool is_from_libarchive(span records) {
    reader in = reader_of(records);
    for (pax_record r; pax_next(&in, &r);)
        if (pax_key_starts_with(&r, PAX_LIBARCHIVE_XATTR))
            return true;
    return false;
}

/* libarchive leaves the names in PAX_XATTR records escaped, so only its other attributes are taken from it.
 * False if there are too many. */
static bool find_xattrs(const tar_header *header, found_xattrs *set) {
    SCOPED(strings) escaped = {0};
    SCOPED(buf) decoded = {0};
    bool from_libarchive = is_from_libarchive(header->raw.records);
    reader in = reader_of(header->raw.records);
    for (pax_record r; pax_next(&in, &r);) {
        if (!pax_key_starts_with(&r, PAX_XATTR))
            continue;
        if (escaped.n == MOST_XATTRS)
            return false;
        vec_add(&escaped, xstrndup(r.key.p + strlen(PAX_XATTR), r.key.n - strlen(PAX_XATTR)));
        pax_xattr_name(&r, from_libarchive, &decoded);
        add_xattr(set, buf_string(&decoded), r.value);
    }
    const char *name;
    const void *value;
    archive_entry_xattr_reset(header->parsed);
    for (size_t size; archive_entry_xattr_next(header->parsed, &name, &value, &size) == ARCHIVE_OK;)
        if (!strings_has(&escaped, name))
            add_xattr(set, name, (span){value, size});
    return true;
}

/* They are stored in the order of their names, as a backup of files has them. Returns a defect, or NULL. */
static const char *read_xattrs(const tar_header *header, tar_member *out) {
    static const char too_large[] = "its extended attributes are too large";
    SCOPED(found_xattrs) set = {0};
    if (archive_entry_acl_count(header->parsed, ARCHIVE_ENTRY_ACL_TYPE_POSIX1E) > MOST_ACL_RULES)
        return too_large;
    find_acls(header, &set, out);
    if (!find_xattrs(header, &set))
        return too_large;
    vec_sort(&set.found, compare_xattrs);
    vec_each (x, &set.found) {
        if (x > set.found.at && strcmp(x->name, x[-1].name) == 0)
            continue;
        if (!*x->name)
            return "one of its extended attributes has no name";
        if (strlen(x->name) > XATTR_MAX_NAME || out->xattrs.n + x->value.n + KIB > ENTRY_MAX_XATTRS)
            return too_large;
        buf_text(&out->xattrs, x->name);
        buf_blob(&out->xattrs, x->value);
        /* libarchive puts the owning group's rule into the mode, where the mask belongs. */
        if (strcmp(x->name, acl_xattr_name(ACL_ACCESS)) == 0)
            out->e.mode = acl_mode_with(x->value, out->e.mode);
    }
    out->e.xattrs = buf_span(&out->xattrs);
    out->e.acl_names = buf_span(&out->acl_names);
    return NULL;
}

static timestamp mtime_of(const tar_header *header) {
    timestamp time = {.seconds = archive_entry_mtime(header->parsed)};
    long nanoseconds = archive_entry_mtime_nsec(header->parsed);
    if (nanoseconds > 0 && nanoseconds < NANOSECONDS_IN_SECOND)
        time.nanoseconds = (uint32_t)nanoseconds;
    pax_read_early_mtime(header->raw.records, &time);
    return time;
}

/* An incremental archive has every directory, but only the files that changed. */
static uint32_t marks_of(const tar_header *header) {
    uint32_t marks = pax_read_marks(header->raw.records);
    if (header->raw.type == GNU_INCREMENTAL_DIRECTORY || pax_find(header->raw.records, "GNU.dumpdir", NULL))
        marks |= DIRECTORY_PARTIAL;
    return marks;
}

/* An owner whose name is too long to store goes by its number. */
static span account_name(const char *given) {
    span name = span_text(given ? given : "");
    return name.n <= ENTRY_MAX_ACCOUNT_NAME ? name : (span){0};
}

/* bsdtar and star record them. GNU tar does not. */
static uint32_t inode_flags_of(struct archive_entry *from) {
    unsigned long set, clear;
    archive_entry_fflags(from, &set, &clear);
    return inode_flags_from_kernel(set);
}

/* Returns a defect, or NULL. */
static const char *read_entry(const tar_header *header, tar_member *out) {
    struct archive_entry *from = header->parsed;
    const char *target = archive_entry_symlink(from);
    entry *e = &out->e;
    e->type = entry_type_of(archive_entry_filetype(from));
    e->mode = archive_entry_perm(from) & ALLPERMS;
    e->uid = (uint32_t)archive_entry_uid(from);
    e->gid = (uint32_t)archive_entry_gid(from);
    e->user = account_name(archive_entry_uname(from));
    e->group = account_name(archive_entry_gname(from));
    e->mtime = mtime_of(header);
    e->major = (uint32_t)archive_entry_rdevmajor(from);
    e->minor = (uint32_t)archive_entry_rdevminor(from);
    e->target = span_text(target ? target : "");
    if (e->type == ENTRY_DIRECTORY)
        e->marks = marks_of(header);
    if (e->type == ENTRY_FILE || e->type == ENTRY_DIRECTORY)
        e->inode_flags = inode_flags_of(from);
    if (e->type == ENTRY_FILE)
        out->size = (uint64_t)archive_entry_size(from);
    if (header->raw.type == GNU_CONTINUED_FILE)
        return "it is continued from another volume";
    if (e->uid != archive_entry_uid(from) || e->gid != archive_entry_gid(from))
        return "its owner is out of range";
    if (e->type == ENTRY_SYMLINK && (!e->target.n || e->target.n > ENTRY_MAX_TARGET))
        return "its link target is empty or too long";
    return read_xattrs(header, out);
}

void tar_member_read(const tar_header *header, span root, tar_member *out) {
    const char *link = archive_entry_hardlink(header->parsed);
    *out = (tar_member){.path = out->path,
                        .link = out->link,
                        .xattrs = out->xattrs,
                        .acl_names = out->acl_names,
                        .is_link = link != NULL};
    out->xattrs.n = 0;
    out->acl_names.n = 0;
    buf_set(&out->path, root);
    buf_set(&out->link, root);
    out->defect = tar_path_append(&out->path, archive_entry_pathname(header->parsed));
    out->has_bad_path = out->defect != NULL;
    if (out->defect)
        return;
    /* path_text ends the path with a NUL. With room for it, the name is not moved later. */
    buf_room(&out->path, 1);
    out->e.name = last_name(buf_span(&out->path));
    if (link)
        out->defect = tar_path_append(&out->link, link);
    else
        out->defect = read_entry(header, out);
    if (out->path.n == root.n && out->e.type != ENTRY_DIRECTORY) {
        out->defect = "it has no name";
        out->has_bad_path = true;
    }
}
