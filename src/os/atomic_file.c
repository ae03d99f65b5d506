#include "os/atomic_file.h"

#include "base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <sodium.h>
#include <stdio.h>
#include <unistd.h>

static bool write_and_sync(int fd, const span *parts, size_t count) {
    for (size_t i = 0; i < count; i++)
        if (!write_fully(fd, parts[i], -1))
            return false;
    return fsync(fd) == 0;
}

/* Closes the file in any case. */
static bool write_and_close(int fd, const span *parts, size_t count) {
    if (write_and_sync(fd, parts, count))
        return close(fd) == 0;
    close_pointee(&fd);
    return false;
}

/* NFS cannot rename without replacing, and FAT has no links, so both ways are needed. */
static bool rename_if_absent(const char *from, const char *to) {
    if (renameat2(AT_FDCWD, from, AT_FDCWD, to, RENAME_NOREPLACE) == 0)
        return true;
    bool unsupported = errno == EINVAL || errno == ENOSYS;
    if (!unsupported || link(from, to) != 0)
        return false;
    unlink(from);
    return true;
}

static bool move_into_place(const char *from, const char *to, file_mode how) {
    if (how == FILE_IF_ABSENT)
        return rename_if_absent(from, to);
    return rename(from, to) == 0;
}

static STATUS write_failure(const char *path) {
    status result = failure_errno("cannot write %s", path);
    if (errno == EEXIST)
        return ERR_EXISTS;
    if (errno == ENOENT)
        return ERR_NOT_FOUND;
    return result;
}

status file_write(const char *path, const span *parts, size_t count, mode_t mode, file_mode how) {
    AUTO_FREE char *temporary = xprintf("%s.tmp-%08x", path, randombytes_random());
    int fd = open(temporary, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
    if (fd < 0)
        return write_failure(path);
    if (write_and_close(fd, parts, count) && move_into_place(temporary, path, how))
        return sync_parent(path);
    status result = write_failure(path);
    unlink(temporary);
    return result;
}
