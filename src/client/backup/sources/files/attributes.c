#include "client/backup/sources/files/attributes.h"

#include "os/device.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>

/* More than an attribute's name and the two lengths take. */
#define XATTR_OVERHEAD KIB

entry entry_from_stat(span name, const struct stat *st) {
    entry e = {.name = name,
               .type = entry_type_of(st->st_mode),
               .mode = st->st_mode & ALLPERMS,
               .uid = st->st_uid,
               .gid = st->st_gid,
               .mtime = {.seconds = st->st_mtim.tv_sec, .nanoseconds = (uint32_t)st->st_mtim.tv_nsec},
               .major = device_major(st->st_rdev),
               .minor = device_minor(st->st_rdev)};
    if (st->st_nlink > 1 && e.type != ENTRY_DIRECTORY) {
        e.link[0] = st->st_dev;
        e.link[1] = st->st_ino;
    }
    return e;
}

entry_start entry_start_of(const scan_item *item, const struct stat *st, uint64_t contents_id) {
    return (entry_start){.path = span_text(item->path),
                         .e = entry_from_stat(span_text(item->name), st),
                         .state = file_state_of(st),
                         .contents_id = contents_id};
}

/* The path in the snapshot is the quicker way, if it is also the path on disk and is not too long. */
xattr_file unopened_file_of(const backup_options *options, const scan_item *item) {
    if (!options->record_as && strlen(item->path) < PATH_MAX)
        return xattr_file_by_name(AT_FDCWD, item->path);
    return xattr_file_by_name(item->parent->fd, item->disk_name);
}

/* Encodes all that can be read, in the order of their names. Returns 0, or the errno of the last that could
 * not.
 */
static int read_xattrs(xattr_file file, buf *out) {
    SCOPED(strings) names = {0};
    out->n = 0;
    if (!xattr_list(file, &names))
        return errno;
    if (names.n == 0)
        return 0;
    strings_sort_unique(&names);
    AUTO_FREE uint8_t *value = xrealloc(NULL, XATTR_MAX_VALUE);
    int error = 0;
    vec_each (name, &names) {
        ssize_t size = xattr_get(file, *name, value, XATTR_MAX_VALUE);
        if (size < 0) {
            /* One that was removed meanwhile is no loss. */
            if (errno != xattr_absent_error())
                error = errno;
        } else if (out->n + (size_t)size + XATTR_OVERHEAD > ENTRY_MAX_XATTRS) {
            error = E2BIG;
        } else {
            buf_text(out, *name);
            buf_blob(out, (span){.p = value, .n = (size_t)size});
        }
    }
    return error;
}

void add_xattrs(entry_start *start, xattr_file file, const scan_item *item, buf *storage,
                backup_report *report) {
    int error = read_xattrs(file, storage);
    if (error) {
        errno = error;
        (void)status_set_errno_message("cannot read all extended attributes of %s", item->path);
        report_flawed(report, item->path, "%s", status_message());
        start->state.trusted = false;
    }
    start->e.xattrs = buf_span(storage);
    start->state.has_xattrs = storage->n > 0;
}

void add_names(entry_start *start, account_cache *accounts, buf *storage) {
    if (!accounts)
        return;
    name_owners(accounts, &start->e);
    name_acl_members(accounts, &start->e, storage);
}

void add_inode_flags(entry_start *start, int fd, const scan_item *item) {
    uint32_t flags;
    /* A file that is mounted into its directory may have flags although that has none. */
    if (item->parent->lacks_inode_flags || !inode_flags_get(fd, &flags))
        flags = item->visible.set;
    start->e.inode_flags = flags;
    start->state.inode_flags = flags;
}
