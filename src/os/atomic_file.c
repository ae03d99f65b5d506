#include "os/atomic_file.h"

#include "base/clock.h"
#include "base/file.h"
#include "os/mounts.h"

#include <errno.h>
#include <fcntl.h>
#include <sodium.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define LOCK_POLL_SECONDS 0.002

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

static STATUS write_failure(const char *path) {
    status result = failure_errno("cannot write %s", path);
    if (errno == EEXIST)
        return ERR_EXISTS;
    if (errno == ENOENT)
        return ERR_NOT_FOUND;
    return result;
}

/* sshfs says EPERM for this, and also for a name that is taken. So it takes a name that nobody else uses. */
static bool lacks_links(const char *temporary) {
    AUTO_FREE char *second = xprintf("%s0", temporary);
    if (link(temporary, second) != 0)
        return errno == EPERM || errno == ENOSYS || errno == EOPNOTSUPP;
    unlink(second);
    return false;
}

static bool is_taken(const char *path) {
    forget_missing_names(path);
    struct stat st;
    return lstat(path, &st) == 0;
}

/* If the answer to a link is lost, NFS sends it again, and may then fail because the first one worked. */
static bool was_linked(const char *temporary) {
    struct stat st;
    return stat(temporary, &st) == 0 && st.st_nlink > 1;
}

static STATUS link_into_place(const char *from, const char *to, bool *is_unsupported) {
    int error = link(from, to) == 0 ? 0 : errno;
    if (error == 0 || was_linked(from)) {
        unlink(from);
        return OK;
    }
    *is_unsupported = lacks_links(from);
    if (*is_unsupported)
        return failure(ERR_FAILED,
                       "cannot write %s: its file system lacks hard links, and so put-if-absent, "
                       "which keeps two machines from overwriting each other",
                       to);
    errno = error == EPERM && is_taken(to) ? EEXIST : error;
    return write_failure(to);
}

/* The lock is the kernel's, so it ends with its process. Only one that is stopped holds it for long. */
static STATUS lock_directory(int fd, const char *path) {
    double deadline = clock_seconds() + GREATER(retry_patience(), 5);
    while (flock(fd, LOCK_EX | LOCK_NB) != 0) {
        if (errno != EWOULDBLOCK)
            return failure_errno("cannot lock the directory %s", path);
        if (clock_seconds() > deadline)
            return failure(ERR_FAILED, "cannot write in %s: another process keeps it locked", path);
        TRY(pause_for(LOCK_POLL_SECONDS));
    }
    return OK;
}

/* Every rival finds the same lack of better ways, and so comes here too. */
static STATUS rename_under_lock(const char *from, const char *to) {
    AUTO_FREE char *parent = path_parent(to);
    AUTO_CLOSE int fd = open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return write_failure(to);
    TRY(lock_directory(fd, parent));
    struct stat st;
    if (lstat(to, &st) == 0)
        errno = EEXIST;
    else if (errno == ENOENT && rename(from, to) == 0)
        return OK;
    return write_failure(to);
}

/* NFS cannot rename without replacing, FAT has no links, and exFAT through FUSE has neither. */
static STATUS rename_if_absent(const char *from, const char *to) {
    if (renameat2(AT_FDCWD, from, AT_FDCWD, to, RENAME_NOREPLACE) == 0)
        return OK;
    if (errno != EINVAL && errno != ENOSYS)
        return write_failure(to);
    bool is_unsupported = false;
    status result = link_into_place(from, to, &is_unsupported);
    return is_unsupported ? rename_under_lock(from, to) : result;
}

static STATUS move_into_place(const char *from, const char *to, file_mode how) {
    if (how == FILE_REPLACE)
        return rename(from, to) == 0 ? OK : write_failure(to);
    if (how == FILE_IF_ABSENT)
        return rename_if_absent(from, to);
    /* SMB and some FUSE programs accept RENAME_NOREPLACE, but only this machine's kernel checks the name. A
     * link is decided by the server. */
    bool is_unsupported = false;
    return link_into_place(from, to, &is_unsupported);
}

status file_write(const char *path, const span *parts, size_t count, mode_t mode, file_mode how) {
    AUTO_FREE char *temporary = xprintf("%s.tmp-%08x", path, randombytes_random());
    int fd = open(temporary, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
    if (fd < 0)
        return write_failure(path);
    status result =
        write_and_close(fd, parts, count) ? move_into_place(temporary, path, how) : write_failure(path);
    if (result == OK)
        return sync_parent(path);
    unlink(temporary);
    return result;
}
