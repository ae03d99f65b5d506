#include "base/file.h"

#include "base/expand.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

void close_pointee(const int *fd) {
    int error = errno;
    if (*fd >= 0)
        close(*fd);
    errno = error;
}

ssize_t read_fully(int fd, void *p, size_t n, off_t offset) {
    size_t done = 0;
    while (done < n) {
        uint8_t *to = (uint8_t *)p + done;
        ssize_t got = offset < 0 ? read(fd, to, n - done) : pread(fd, to, n - done, offset + (off_t)done);
        if (got == 0)
            break;
        if (got < 0 && errno != EINTR)
            return -1;
        done += got > 0 ? (size_t)got : 0;
    }
    return (ssize_t)done;
}

bool write_fully(int fd, span data, off_t offset) {
    for (size_t done = 0; done < data.n;) {
        const uint8_t *from = data.p + done;
        size_t n = data.n - done;
        ssize_t put = offset < 0 ? write(fd, from, n) : pwrite(fd, from, n, offset + (off_t)done);
        if (put < 0 && errno != EINTR)
            return false;
        done += put > 0 ? (size_t)put : 0;
    }
    return true;
}

status file_read_fd(int fd, const char *name, size_t max, buf *out) {
    struct stat st;
    size_t step = fstat(fd, &st) == 0 && st.st_size > 0 ? LESSER((size_t)st.st_size, max) + 1 : 4 * KIB;
    for (size_t total = 0;; step = 64 * KIB) {
        ssize_t got = read_fully(fd, buf_room(out, step), step, -1);
        if (got < 0)
            return failure_errno("cannot read %s", name);
        out->n += (size_t)got;
        total += (size_t)got;
        if (total > max)
            return failure(ERR_FAILED, "cannot read %s: it is larger than the limit of %zu bytes", name, max);
        if ((size_t)got < step)
            return OK;
    }
}

status file_read(const char *path, size_t max, buf *out) {
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        status_set_errno_message("cannot read %s", path);
        return errno == ENOENT || errno == ENOTDIR ? ERR_NOT_FOUND : ERR_FAILED;
    }
    return file_read_fd(fd, path, max, out);
}

status sync_parent(const char *path) {
    AUTO_FREE char *parent = path_parent(path);
    AUTO_CLOSE int fd = open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    /* EINVAL: the file system has no directory sync, as with some network mounts. */
    if (fd < 0 || (fsync(fd) != 0 && errno != EINVAL))
        return failure_errno("cannot sync the directory %s", parent);
    return OK;
}

status file_remove(const char *path) {
    if (unlink(path) == 0)
        return sync_parent(path);
    if (errno != ENOENT)
        return failure_errno("cannot delete %s", path);
    /* An earlier attempt may have removed it and failed to sync. */
    status synced = sync_parent(path);
    return synced != OK && errno == ENOENT ? OK : synced;
}

status make_directories(const char *path, mode_t mode) {
    struct stat st;
    if (stat(path, &st) == 0)
        return S_ISDIR(st.st_mode) ? OK : failure(ERR_FAILED, "%s is not a directory", path);
    AUTO_FREE char *parent = path_parent(path);
    if (errno == ENOENT && strcmp(parent, path) != 0)
        TRY(make_directories(parent, mode));
    if (mkdir(path, mode) != 0 && errno != EEXIST)
        return failure_errno("cannot create the directory %s", path);
    return sync_parent(path);
}

status file_temporary(const char *directory, int *fd) {
    if (!directory)
        directory = getenv("TMPDIR");
    if (!directory || !*directory)
        directory = "/tmp";
    AUTO_FREE char *path = xprintf("%s/reed-XXXXXX", directory);
    *fd = mkostemp(path, O_CLOEXEC);
    if (*fd < 0)
        return failure_errno("cannot create a temporary file in %s", directory);
    unlink(path);
    return OK;
}

uint64_t free_space(const char *path) {
    struct statvfs fs;
    if (statvfs(path, &fs) != 0 || fs.f_blocks == 0)
        return UINT64_MAX;
    return (uint64_t)fs.f_bavail * fs.f_frsize;
}

/* On disk, ".." after a link does not lead where the name suggests. */
static void go_up(buf *path, bool on_disk) {
    struct stat st;
    AUTO_FREE char *real = on_disk && lstat(buf_string(path), &st) == 0 && S_ISLNK(st.st_mode)
                               ? realpath(buf_string(path), NULL)
                               : NULL;
    if (real)
        buf_set(path, span_text(real));
    while (path->n && path->p[--path->n] != '/') {
    }
}

static char *resolve(const char *start, const char *path, bool on_disk) {
    AUTO_FREE char *joined = xprintf("%s/%s", start, path);
    buf out = {0};
    char *rest = NULL;
    for (char *part = strtok_r(joined, "/", &rest); part; part = strtok_r(NULL, "/", &rest)) {
        if (strcmp(part, "..") == 0)
            go_up(&out, on_disk);
        else if (strcmp(part, ".") != 0)
            buf_printf(&out, "/%s", part);
    }
    if (out.n == 0)
        buf_u8(&out, '/');
    return buf_string(&out);
}

char *path_absolute(const char *path) {
    AUTO_FREE char *here = *path == '/' ? NULL : get_current_dir_name();
    return resolve(here ? here : "", path, true);
}

char *path_rooted(const char *path) {
    return resolve("", path, false);
}

char *path_parent(const char *path) {
    size_t n = strlen(path);
    while (n > 1 && path[n - 1] == '/')
        n--;
    while (n && path[n - 1] != '/')
        n--;
    return n == 0 ? xstrdup(".") : xstrndup(path, n > 1 ? n - 1 : 1);
}

bool path_is_within(span path, span directory) {
    if (path.n < directory.n || !span_equal((span){path.p, directory.n}, directory))
        return false;
    return directory.n == 1 || path.n == directory.n || path.p[directory.n] == '/';
}

char *xdg_directory(const char *variable, const char *fallback) {
    const char *base = getenv(variable);
    if (base && *base == '/')
        return xprintf("%s/reed", base);
    AUTO_FREE char *home = home_directory(NULL);
    return xprintf("%s/%s/reed", home ? home : "", fallback);
}
