#include "client/restore/beneath.h"

#include "base/file.h"
#include "os/handle.h"

#include <errno.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

/* As many as Linux follows in one path. */
enum { MAX_LINKS = 40 };

target_root target_root_open(const char *target, const char *stands_for) {
    target_root root = {.fd = -1, .real_path = realpath(target, NULL), .stands_for = stands_for};
    if (root.real_path)
        root.fd = handle_open(AT_FDCWD, target, O_DIRECTORY);
    return root;
}

void target_root_free(target_root *root) {
    close_pointee(&root->fd);
    free(root->real_path);
}

/* How far a path has been resolved. */
typedef struct {
    const target_root *root;
    int fd;
    buf path; /* from the root to `fd`, without links */
    unsigned links_followed;
} resolution;

static bool resolve(resolution *r, const char *path);

/* Takes over the handle, which is -1 after a failure. */
static bool move_to(resolution *r, int fd) {
    close_pointee(&r->fd);
    r->fd = fd;
    return fd >= 0;
}

static bool go_to_root(resolution *r) {
    r->path.n = 0;
    return move_to(r, duplicate_descriptor(r->root->fd));
}

/* Starts again from the root, because the parent of a directory that was moved may lie anywhere. */
static bool go_up(resolution *r) {
    if (r->path.n == 0) {
        /* Above the target there is nothing, unless it is "/", which is its own parent. */
        errno = EXDEV;
        return strcmp(r->root->real_path, "/") == 0;
    }
    AUTO_FREE char *parent = path_parent(buf_string(&r->path));
    return go_to_root(r) && resolve(r, parent);
}

static bool resolve_absolute(resolution *r, const char *path) {
    const char *const tops[] = {r->root->real_path, r->root->stands_for};
    for (size_t i = 0; i < COUNT(tops); i++)
        if (path_is_within(span_text(path), span_text(tops[i])))
            return go_to_root(r) && resolve(r, path + strlen(tops[i]));
    errno = EXDEV;
    return false;
}

static bool resolve_link_text(resolution *r, const char *text) {
    if (*text == '/')
        return resolve_absolute(r, text);
    return resolve(r, text);
}

static bool follow(resolution *r, int link, uid_t link_owner) {
    if (r->links_followed == MAX_LINKS) {
        errno = ELOOP;
        return false;
    }
    r->links_followed++;
    AUTO_FREE char *text = xcalloc(PATH_MAX + 1, 1);
    if (handle_read_link(link, text, PATH_MAX) < 0 || !resolve_link_text(r, text))
        return false;
    struct stat destination;
    if (fstat(r->fd, &destination) != 0)
        return false;
    bool trusted = link_owner == 0 || link_owner == geteuid() || link_owner == destination.st_uid;
    if (!trusted)
        errno = EPERM;
    return trusted;
}

static bool go_to(resolution *r, const char *name) {
    if (strcmp(name, ".") == 0)
        return true;
    if (strcmp(name, "..") == 0)
        return go_up(r);
    AUTO_CLOSE int fd = handle_open(r->fd, name, O_NOFOLLOW);
    struct stat st;
    if (fd < 0 || fstat(fd, &st) != 0)
        return false;
    if (S_ISLNK(st.st_mode))
        return follow(r, fd, st.st_uid);
    buf_printf(&r->path, "/%s", name);
    move_to(r, fd);
    fd = -1;
    return true;
}

static bool resolve(resolution *r, const char *path) {
    AUTO_FREE char *copy = xstrdup(path);
    char *rest = NULL;
    for (const char *name = strtok_r(copy, "/", &rest); name; name = strtok_r(NULL, "/", &rest))
        if (!go_to(r, name))
            return false;
    return true;
}

int open_beneath(const target_root *root, const char *path) {
    resolution r = {.root = root, .fd = -1};
    if (!go_to_root(&r) || !resolve(&r, path))
        move_to(&r, -1);
    int error = errno;
    buf_free(&r.path);
    errno = error;
    return r.fd;
}

int open_parent_beneath(const target_root *root, const char *path, const char **name) {
    const char *slash = strrchr(path, '/');
    *name = slash ? slash + 1 : path;
    AUTO_FREE char *parent = xstrndup(path, (size_t)(*name - path));
    return open_beneath(root, parent);
}

const char *beneath_failure(int error) {
    switch (error) {
    case EXDEV:
        return "that leads out of the target";
    case EPERM:
        return "whose owner does not own what it leads to";
    case ENOENT:
        return "that leads to nothing in the target";
    case ENOTDIR:
        return "that does not lead to a directory";
    default:
        return "that cannot be followed";
    }
}
