/* The store in a directory: one file for each blob. */
#include "base/file.h"
#include "base/text.h"
#include "base/threads.h"
#include "store/store.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sys/stat.h>
#include <sys/uio.h>

typedef struct {
    store base;
    pthread_mutex_t lock;
    strings durable; /* directories that this process knows to be synced into their parents */
} directory;

DEFINE_OWNED(DIR, closedir)

static char *path_of(const store *s, const char *name) {
    return xprintf("%s/%s", s->url, name);
}

/* Whoever created a directory may have died before syncing it, so each process syncs it once itself. */
static STATUS prepare(directory *d, const char *path) {
    AUTO_FREE char *parent = path_parent(path);
    if (strings_has(&d->durable, parent))
        return OK;
    TRY(make_directories(parent, 0777));
    if (strlen(parent) > strlen(d->base.url)) {
        TRY(prepare(d, parent));
        TRY(sync_parent(parent));
    }
    if (d->durable.n > 1024)
        strings_free(&d->durable);
    strings_add(&d->durable, parent);
    return OK;
}

static size_t total_size(const span *parts, size_t count) {
    size_t size = 0;
    for (size_t i = 0; i < count; i++)
        size += parts[i].n;
    return size;
}

static status directory_put(store *s, const char *name, const span *parts, size_t count, bool if_absent) {
    directory *d = (directory *)s;
    AUTO_FREE char *path = path_of(s, name);
    /* Whoever can read the authority can try passphrases on it. */
    mode_t mode = starts_with(name, "keys/authority/") ? 0660 : 0666;
    /* The kernel decides when a file's bytes travel, so the limit can only space whole blobs out. */
    TRY(throttle_wait(&s->uploads, total_size(parts, count)));
    status result = ERR_NOT_FOUND;
    /* A prune may take the temporary file for a leftover, and delete it. */
    for (int attempt = 0; attempt < 8 && result == ERR_NOT_FOUND; attempt++) {
        {
            LOCK(&d->lock);
            if (attempt)
                strings_free(&d->durable);
            TRY(prepare(d, path));
        }
        result = file_write(path, parts, count, mode, if_absent ? FILE_IF_ABSENT : FILE_REPLACE);
    }
    if (result == ERR_EXISTS)
        TRY(sync_parent(path));
    return result == ERR_NOT_FOUND ? ERR_FAILED : result;
}

static status directory_get(store *s, const char *name, size_t max, buf *out) {
    AUTO_FREE char *path = path_of(s, name);
    return file_read(path, max, out);
}

static status directory_read(store *s, const char *name, uint64_t offset, const store_stretch *stretches,
                             size_t count) {
    AUTO_FREE char *path = path_of(s, name);
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        status_set_errno_message("cannot read %s", path);
        return errno == ENOENT ? ERR_NOT_FOUND : ERR_FAILED;
    }
    for (size_t i = 0; i < count;) {
        store_stretch run = stretches[i++];
        while (run.to && i < count && stretches[i].to == run.to + run.n)
            run.n += stretches[i++].n;
        ssize_t got = run.to ? read_fully(fd, run.to, run.n, (off_t)offset) : (ssize_t)run.n;
        if (got < 0)
            return failure_errno("cannot read %s", path);
        if ((size_t)got < run.n)
            return failure(ERR_DAMAGED, "%s is truncated", path);
        offset += run.n;
    }
    return OK;
}

static status directory_list(store *s, const char *prefix, store_visitor *visit, void *context) {
    AUTO_FREE char *path = path_of(s, prefix);
    OWNED(DIR) dir = opendir(path);
    if (!dir)
        return errno == ENOENT ? OK : failure_errno("cannot list %s", path);
    for (;;) {
        errno = 0;
        const struct dirent *found = readdir(dir);
        if (!found)
            return errno ? failure_errno("cannot list %s", path) : OK;
        struct stat st;
        if (found->d_name[0] == '.')
            continue;
        if (fstatat(dirfd(dir), found->d_name, &st, 0) != 0) {
            if (errno == ENOENT)
                continue;
            return failure_errno("cannot list %s%s", path, found->d_name);
        }
        AUTO_FREE char *name = xprintf("%s%s%s", prefix, found->d_name, S_ISDIR(st.st_mode) ? "/" : "");
        TRY(S_ISDIR(st.st_mode) ? directory_list(s, name, visit, context)
                                : visit(context, name, (uint64_t)st.st_size));
    }
}

static status directory_remove(store *s, const char *name) {
    AUTO_FREE char *path = path_of(s, name);
    return file_remove(path);
}

static uint64_t directory_space(store *s) {
    return free_space(s->url);
}

static void directory_close(store *s) {
    strings_free(&((directory *)s)->durable);
    free(s);
}

store *directory_store(const char *path) {
    static const store_methods methods = {directory_put,    directory_get,   directory_read, directory_list,
                                          directory_remove, directory_space, directory_close};
    directory *d = xcalloc(1, sizeof *d);
    d->base = (store){&methods, path_absolute(path), 16 * MIB};
    return &d->base;
}
