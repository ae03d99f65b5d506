#include "client/mount/mount_point.h"

#include "base/file.h"
#include "client/cache_directory.h"

#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

/* As many as Linux follows in one path. */
enum { MAX_LINKS = 40 };

typedef struct {
    const char *given;
    char *real; /* without links */
    struct stat st;
} mount_point;

static void mount_point_free(mount_point *m) {
    free(m->real);
}

static bool is_file(const char *path, const struct stat *wanted) {
    struct stat st;
    return stat(path, &st) == 0 && st.st_dev == wanted->st_dev && st.st_ino == wanted->st_ino;
}

/* Replaces an absolute path with its parent. False at the root. */
static bool go_up(char **path) {
    if (strcmp(*path, "/") == 0)
        return false;
    AUTO_FREE char *child = *path;
    *path = path_parent(child);
    return true;
}

/* NULL if the path is not a symbolic link. The caller frees it. */
static char *link_target(const char *path) {
    char target[PATH_MAX] = {0};
    if (readlink(path, target, sizeof target - 1) < 0)
        return NULL;
    if (*target == '/')
        return xstrdup(target);
    AUTO_FREE char *parent = path_parent(path);
    return xprintf("%s/%s", parent, target);
}

/* Whether a lookup of the path, which need not exist, meets the directory. */
static bool passes_through(const char *path, const struct stat *directory, int *links_left) {
    AUTO_FREE char *at = path_absolute(path);
    do {
        if (is_file(at, directory))
            return true;
        AUTO_FREE char *target = link_target(at);
        if (target && *links_left > 0) {
            (*links_left)--;
            if (passes_through(target, directory, links_left))
                return true;
        }
    } while (go_up(&at));
    return false;
}

static STATUS refuse(const mount_point *m, const char *relation, const char *what, const char *path) {
    return failure(ERR_USAGE, "cannot mount at %s, because it %s %s, %s. Choose a directory apart from that",
                   m->given, relation, what, path);
}

static bool leads_through(const char *path, const struct stat *directory) {
    int links_left = MAX_LINKS;
    return passes_through(path, directory, &links_left);
}

/* `what` says what the session uses the path for. */
static STATUS keep_apart(const mount_point *m, const char *path, const char *what) {
    if (leads_through(path, &m->st))
        return refuse(m, "would hide", what, path);
    struct stat used;
    if (stat(path, &used) == 0 && leads_through(m->real, &used))
        return refuse(m, "lies in", what, path);
    return OK;
}

static STATUS keep_apart_from_repository(const mount_point *m, const repository_paths *paths) {
    if (paths->repository)
        TRY(keep_apart(m, paths->repository, "the repository"));
    vec_each (path, &paths->data_stores)
        TRY(keep_apart(m, *path, "the data store"));
    if (paths->key_store)
        TRY(keep_apart(m, paths->key_store, "the key store"));
    return OK;
}

/* A client is not told where a server keeps the repository, but it can recognise the directory. */
static STATUS keep_out_of_served_repository(const mount_point *m, const session *s) {
    AUTO_FREE char *at = xstrdup(m->real);
    do {
        SCOPED(repository_paths) found = {0};
        if (repository_paths_find(at, &s->roster->repository, &found))
            return keep_apart_from_repository(m, &found);
    } while (go_up(&at));
    return OK;
}

status mount_point_check(const session *s, const char *directory) {
    SCOPED(mount_point) m = {.given = directory, .real = realpath(directory, NULL)};
    if (!m.real || stat(m.real, &m.st) != 0)
        return failure_errno("cannot mount at %s", directory);
    if (connection_is_direct(s->connection))
        TRY(keep_apart_from_repository(&m, connection_paths(s->connection)));
    else
        TRY(keep_out_of_served_repository(&m, s));
    AUTO_FREE char *cache_directory = cache_of_repository(s);
    TRY(keep_apart(&m, cache_directory, "the cache"));
    return keep_apart(&m, s->last_seen.directory, "what this machine remembers of the repository");
}
