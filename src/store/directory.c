/* The store in a directory: one file for each blob. */
#include "base/file.h"
#include "base/text.h"
#include "base/threads.h"
#include "os/atomic_file.h"
#include "os/mounts.h"
#include "store/backend.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>

enum { MAX_REMEMBERED_DIRECTORIES = 1024, MAX_WRITE_ATTEMPTS = 8 };

typedef struct {
    store base;
    pthread_mutex_t lock; /* of `durable` */
    strings durable;      /* directories that this process knows to be synced into their parents */
} directory_store;

static char *path_of(const store *s, const char *name) {
    return xprintf("%s/%s", s->url, name);
}

static bool is_known_durable(directory_store *d, const char *directory) {
    LOCK(&d->lock);
    return strings_has(&d->durable, directory);
}

static void forget_durable(directory_store *d) {
    LOCK(&d->lock);
    strings_free(&d->durable);
}

static void note_durable(directory_store *d, const char *directory) {
    LOCK(&d->lock);
    if (d->durable.n > MAX_REMEMBERED_DIRECTORIES)
        strings_free(&d->durable);
    strings_add(&d->durable, directory);
}

/* Whoever created a directory may have died before syncing it, so each process syncs it once itself. That
 * waits behind other threads' data, so no lock is held meanwhile. */
static STATUS make_parents_durable(directory_store *d, const char *path) {
    AUTO_FREE char *parent = path_parent(path);
    if (is_known_durable(d, parent))
        return OK;
    bool inside_the_store = strlen(parent) > strlen(d->base.url);
    if (inside_the_store)
        TRY(make_parents_durable(d, parent));
    bool is_made_here = inside_the_store && mkdir(parent, 0777) == 0;
    if (!is_made_here)
        TRY(make_directories(parent, 0777));
    if (inside_the_store)
        TRY(sync_parent(parent));
    note_durable(d, parent);
    return OK;
}

static bool is_shared(const store *s) {
    return s->abilities.caches_listings;
}

static status directory_put(store *s, const store_upload *upload) {
    AUTO_FREE char *path = path_of(s, upload->name);
    mode_t mode = upload->is_private ? 0660 : 0666;
    file_mode how = FILE_REPLACE;
    if (upload->if_absent)
        how = is_shared(s) ? FILE_IF_ABSENT_EVERYWHERE : FILE_IF_ABSENT;
    /* A prune may take the temporary file for a leftover and delete it, and then the write starts again. */
    for (int attempt = 0; attempt < MAX_WRITE_ATTEMPTS; attempt++) {
        /* After a failed write, a directory that was there before may be gone. */
        if (attempt > 0)
            forget_durable((directory_store *)s);
        TRY(make_parents_durable((directory_store *)s, path));
        status result = file_write(path, upload->parts, upload->part_count, mode, how);
        /* The caller may rely on the blob that is there, whose writer may have died before syncing it. */
        if (result == ERR_EXISTS)
            TRY(sync_parent(path));
        if (result != ERR_NOT_FOUND)
            return result;
    }
    return ERR_FAILED;
}

/* What errno means after a failure to open or read a blob. */
static STATUS status_of_failed_read(void) {
    if (errno == ENOENT || errno == ENOTDIR)
        return ERR_NOT_FOUND;
    if (errno == EFBIG || is_error_of_medium(errno))
        return ERR_DAMAGED;
    /* Another client of NFS has replaced or deleted the file. The next attempt will show which. */
    return errno == ESTALE ? ERR_UNAVAILABLE : ERR_FAILED;
}

static STATUS read_failure(const char *path) {
    status_set_errno_message("cannot read %s", path);
    return status_of_failed_read();
}

/* On a shared file system, another machine may just have made what this one remembers as missing. */
static int open_afresh(const store *s, const char *path) {
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd >= 0 || errno != ENOENT || !is_shared(s))
        return fd;
    forget_missing_names(path);
    return open(path, O_RDONLY | O_CLOEXEC);
}

static status directory_get(store *s, const char *name, size_t max, buf *out) {
    AUTO_FREE char *path = path_of(s, name);
    AUTO_CLOSE int fd = open_afresh(s, path);
    if (fd < 0)
        return read_failure(path);
    return file_read_fd(fd, path, max, out) == OK ? OK : status_of_failed_read();
}

static STATUS read_stretch(int fd, const char *path, uint64_t offset, store_stretch stretch) {
    ssize_t got = read_fully(fd, stretch.to, stretch.n, (off_t)offset);
    if (got < 0)
        return read_failure(path);
    if ((size_t)got < stretch.n)
        return failure(ERR_DAMAGED, "%s is truncated", path);
    return OK;
}

static status directory_read(store *s, const char *name, uint64_t offset, const store_stretch *stretches,
                             size_t count) {
    AUTO_FREE char *path = path_of(s, name);
    AUTO_CLOSE int fd = open_afresh(s, path);
    if (fd < 0)
        return read_failure(path);
    for (size_t next = 0; next < count;) {
        store_stretch joined = stretches[next++];
        if (joined.to) {
            /* Stretches that also follow each other in memory take one system call. */
            while (next < count && stretches[next].to == joined.to + joined.n)
                joined.n += stretches[next++].n;
            TRY(read_stretch(fd, path, offset, joined));
        }
        offset += joined.n;
    }
    return OK;
}

typedef struct {
    DIR *stream;
    char *prefix; /* of the names in it */
} open_directory;

/* The position of a listing: the directories from its prefix down to the one being read. */
typedef VEC(open_directory) directory_stack;

/* A directory that is not there has nothing to list. */
static STATUS enter_directory(const store *s, directory_stack *stack, const char *prefix) {
    AUTO_FREE char *path = path_of(s, prefix);
    DIR *stream = opendir(path);
    if (!stream)
        return errno == ENOENT ? OK : failure_errno("cannot list %s", path);
    open_directory entered = {.stream = stream, .prefix = xstrdup(prefix)};
    vec_add(stack, entered);
    return OK;
}

static void leave_directory(directory_stack *stack) {
    open_directory *left = &stack->at[--stack->n];
    closedir(left->stream);
    free(left->prefix);
}

static void free_directory_stack(void *position) {
    directory_stack *stack = position;
    while (stack->n)
        leave_directory(stack);
    free(stack->at);
    free(stack);
}

/* Reads one entry of the innermost directory. A file goes on the page, and a directory on the stack. */
static STATUS list_next_entry(const store *s, directory_stack *stack, store_listing *listing) {
    open_directory current = stack->at[stack->n - 1];
    errno = 0;
    const struct dirent *found = readdir(current.stream);
    if (!found && errno)
        return failure_errno("cannot list %s/%s", s->url, current.prefix);
    if (!found) {
        leave_directory(stack);
        return OK;
    }
    AUTO_FREE char *name = xprintf("%s%s", current.prefix, found->d_name);
    AUTO_FREE char *as_prefix = xprintf("%s/", name);
    /* Whether it is a file or a directory, all the names that it stands for then sort before the start. */
    bool is_skipped = strncmp(as_prefix, listing->from, strlen(as_prefix)) < 0;
    if (found->d_name[0] == '.' || is_skipped)
        return OK;
    struct stat st;
    if (fstatat(dirfd(current.stream), found->d_name, &st, 0) == 0) {
        if (S_ISDIR(st.st_mode))
            return enter_directory(s, stack, as_prefix);
        store_listing_add(listing, name, (uint64_t)st.st_size, st.st_mtime);
    } else if (is_error_of_medium(errno) && found->d_type == DT_REG) {
        /* It must not pass for deleted. Whoever reads it learns what is wrong. */
        store_listing_add(listing, name, 0, 0);
    } else if (errno != ENOENT) {
        return failure_errno("cannot list %s/%s", s->url, name);
    }
    return OK;
}

/* A page has one blob, so that a visitor is not shown files that were deleted while it worked on others. */
static status directory_list_page(store *s, store_listing *listing) {
    if (!listing->position) {
        listing->position = xcalloc(1, sizeof(directory_stack));
        listing->free_position = free_directory_stack;
        TRY(enter_directory(s, listing->position, listing->prefix));
    }
    directory_stack *stack = listing->position;
    while (stack->n && !listing->page.n)
        TRY(list_next_entry(s, stack, listing));
    listing->complete = stack->n == 0;
    return OK;
}

static status directory_remove(store *s, const char *name) {
    AUTO_FREE char *path = path_of(s, name);
    return file_remove(path);
}

static uint64_t directory_space(store *s) {
    return free_space(s->url);
}

static void directory_close(store *s) {
    strings_free(&((directory_store *)s)->durable);
    free(s);
}

status directory_store_open(const char *path, store **out) {
    static const store_methods methods = {
        .put = directory_put,
        .get = directory_get,
        .read = directory_read,
        .list_page = directory_list_page,
        .remove = directory_remove,
        .space = directory_space,
        .close = directory_close,
    };
    /* It does not stream uploads, since the kernel decides when a file's bytes travel. */
    static const store_abilities abilities = {
        .put_if_absent = true,
        .knows_free_space = true,
        .read_gap = 16 * MIB,
    };
    directory_store *d = xcalloc(1, sizeof *d);
    d->base = (store){.methods = &methods, .url = path_absolute(path), .abilities = abilities};
    d->base.abilities.caches_listings = is_shared_file_system(d->base.url);
    *out = &d->base;
    return OK;
}
