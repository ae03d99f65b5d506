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

static ssize_t read_once(int fd, void *p, size_t n, off_t offset, size_t done) {
    uint8_t *to = (uint8_t *)p + done;
    if (offset < 0)
        return read(fd, to, n - done);
    return pread(fd, to, n - done, offset + (off_t)done);
}

ssize_t read_fully(int fd, void *p, size_t n, off_t offset) {
    size_t done = 0;
    while (done < n) {
        ssize_t got = read_once(fd, p, n, offset, done);
        if (got == 0)
            break;
        if (got > 0)
            done += (size_t)got;
        else if (errno != EINTR)
            return -1;
    }
    return (ssize_t)done;
}

static ssize_t write_once(int fd, span data, off_t offset, size_t done) {
    if (offset < 0)
        return write(fd, data.p + done, data.n - done);
    return pwrite(fd, data.p + done, data.n - done, offset + (off_t)done);
}

bool write_fully(int fd, span data, off_t offset) {
    size_t done = 0;
    while (done < data.n) {
        ssize_t put = write_once(fd, data, offset, done);
        if (put >= 0)
            done += (size_t)put;
        else if (errno != EINTR)
            return false;
    }
    return true;
}

/* One byte more than the file is said to hold, so that the first read also finds its end. */
static size_t size_of_first_read(int fd, size_t max) {
    struct stat st;
    if (fstat(fd, &st) != 0 || st.st_size <= 0)
        return 4 * KIB;
    return LESSER((size_t)st.st_size, max) + 1;
}

status file_read_fd(int fd, const char *name, size_t max, buf *out) {
    size_t wanted = size_of_first_read(fd, max);
    size_t total = 0;
    for (;;) {
        ssize_t got = read_fully(fd, buf_room(out, wanted), wanted, -1);
        if (got < 0)
            return failure_errno("cannot read %s", name);
        out->n += (size_t)got;
        total += (size_t)got;
        if (total > max) {
            status_set_message("cannot read %s: it is larger than the limit of %zu bytes", name, max);
            errno = EFBIG;
            return ERR_FAILED;
        }
        if ((size_t)got < wanted)
            return OK;
        wanted = 64 * KIB;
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

/* File systems report a wrong checksum as EBADMSG, and broken structures of their own as EUCLEAN. */
static const int errors_of_medium[] = {EIO, EBADMSG, EUCLEAN};

bool is_error_of_medium(int error) {
    for (size_t i = 0; i < COUNT(errors_of_medium); i++)
        if (error == errors_of_medium[i])
            return true;
    return false;
}

/* Unlike errno, the message survives clean-up, and travels between threads with its status. */
bool failed_in_medium(void) {
    const char *cause = strrchr(status_message(), ':');
    char text[128];
    for (size_t i = 0; cause && cause[1] && i < COUNT(errors_of_medium); i++)
        if (strcmp(cause + strlen(": "), strerror_r(errors_of_medium[i], text, sizeof text)) == 0)
            return true;
    return false;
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
    bool directory_is_gone = synced != OK && errno == ENOENT;
    return directory_is_gone ? OK : synced;
}

/* When another machine has just made the directory, sshfs may say EPERM in place of EEXIST. */
static bool was_made_meanwhile(const char *path) {
    int error = errno;
    bool exists = error == EEXIST || (error == EPERM && access(path, F_OK) == 0);
    errno = error;
    return exists;
}

status make_directories(const char *path, mode_t mode) {
    struct stat st;
    if (stat(path, &st) == 0) {
        if (!S_ISDIR(st.st_mode))
            return failure(ERR_FAILED, "%s is not a directory", path);
        return OK;
    }
    AUTO_FREE char *parent = path_parent(path);
    if (errno == ENOENT && strcmp(parent, path) != 0)
        TRY(make_directories(parent, mode));
    if (mkdir(path, mode) != 0 && !was_made_meanwhile(path))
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
static void follow_final_link(buf *path) {
    struct stat st;
    if (lstat(buf_string(path), &st) != 0 || !S_ISLNK(st.st_mode))
        return;
    AUTO_FREE char *real = realpath(buf_string(path), NULL);
    if (real)
        buf_set(path, span_text(real));
}

/* Cuts off the last slash and what follows it. */
static void go_up(buf *path, bool on_disk) {
    if (on_disk)
        follow_final_link(path);
    while (path->n && path->p[path->n - 1] != '/')
        path->n--;
    if (path->n)
        path->n--;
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
    if (*path == '/')
        return resolve("", path, true);
    AUTO_FREE char *here = get_current_dir_name();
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
    if (n == 0)
        return xstrdup(".");
    if (n == 1)
        return xstrdup("/");
    return xstrndup(path, n - 1);
}

bool path_ends_as_directory(const char *path) {
    const char *slash = strrchr(path, '/');
    const char *last = slash ? slash + 1 : path;
    return !*last || strcmp(last, ".") == 0 || strcmp(last, "..") == 0;
}

bool path_is_within(span path, span directory) {
    if (path.n < directory.n || !span_equal((span){path.p, directory.n}, directory))
        return false;
    bool is_root = directory.n == 1;
    return is_root || path.n == directory.n || path.p[directory.n] == '/';
}

char *xdg_directory(const char *variable, const char *fallback) {
    const char *base = getenv(variable);
    if (base && *base == '/')
        return xprintf("%s/reed", base);
    AUTO_FREE char *home = home_directory(NULL);
    return xprintf("%s/%s/reed", home ? home : "", fallback);
}
