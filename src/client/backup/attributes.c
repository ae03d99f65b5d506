#include "client/backup/files.h"

#include <errno.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>

/* The kernel's limit on a value, and on the list of names. */
#define XATTR_BYTES (64 * KIB)

entry entry_from_stat(span name, const struct stat *st) {
    entry e = {name,
               entry_type_of(st->st_mode),
               st->st_mode & 07777,
               st->st_uid,
               st->st_gid,
               {st->st_mtim.tv_sec, (uint32_t)st->st_mtim.tv_nsec},
               .major = major(st->st_rdev),
               .minor = minor(st->st_rdev)};
    if (st->st_nlink > 1 && e.type != ENTRY_DIRECTORY) {
        e.link[0] = st->st_dev;
        e.link[1] = st->st_ino;
    }
    return e;
}

/* File systems have several ways to say that there are none. CIFS says ENODATA. */
static ssize_t list_names(int fd, const char *path, char *out, size_t size) {
    ssize_t length = fd >= 0 ? flistxattr(fd, out, size) : llistxattr(path, out, size);
    return length < 0 && (errno == ENOTSUP || errno == ENODATA || errno == ENOSYS) ? 0 : length;
}

bool read_xattrs(int fd, const char *path, buf *out) {
    out->n = 0;
    ssize_t size = list_names(fd, path, NULL, 0);
    if (size <= 0)
        return size == 0;
    AUTO_FREE char *block = xrealloc(NULL, XATTR_BYTES);
    SCOPED(strings) names = {0};
    if ((size = list_names(fd, path, block, XATTR_BYTES)) < 0)
        return false;
    for (const char *name = block; name < block + size; name += strlen(name) + 1)
        strings_add(&names, name);
    strings_sort_unique(&names);
    int error = 0;
    vec_each (name, &names) {
        size =
            fd >= 0 ? fgetxattr(fd, *name, block, XATTR_BYTES) : lgetxattr(path, *name, block, XATTR_BYTES);
        if (size < 0 || out->n + (size_t)size + KIB > ENTRY_MAX_XATTRS) {
            error = size >= 0 ? E2BIG : errno == ENODATA ? error : errno;
            continue;
        }
        buf_text(out, *name);
        buf_blob(out, (span){(const uint8_t *)block, (size_t)size});
    }
    errno = error;
    return !error;
}
