#define FUSE_USE_VERSION 31
#include "client/restore/mount.h"

#include "base/clock.h"
#include "base/operation.h"
#include "base/threads.h"
#include "client/read/walk.h"
#include "client/restore/mount_paths.h"

#include <errno.h>
#include <fuse.h>
#include <fuse_lowlevel.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/sysmacros.h>
#include <unistd.h>

enum { MOST_LATE_REQUESTS = 256, GRACE_SECONDS = 3 };

/* An open file or directory. A directory is read as the kernel asks for it, so its size does not matter. */
typedef struct {
    window file;
    strings names; /* above the snapshots */
    source src;
    directory_cursor cursor;
    const entry *pending; /* the one at `position`, if it has been read */
    size_t position;
} handle;

typedef struct {
    mount_paths paths;
    bool allow_other;
    VEC(handle *) handles; /* with gaps */
} mounted;

static void handle_free(handle *h) {
    window_free(&h->file);
    strings_free(&h->names);
    directory_cursor_free(&h->cursor);
    source_free(&h->src);
    *h = (handle){0};
}

static void mounted_free(mounted *m) {
    vec_each (h, &m->handles) {
        if (*h)
            handle_free(*h);
        free(*h);
    }
    free(m->handles.at);
    mount_paths_free(&m->paths);
}

static mounted *self(void) {
    return fuse_get_context()->private_data;
}

static int to_errno(status result, const char *path) {
    if (result != OK && result != ERR_NOT_FOUND)
        warning("%s: %s", status_message(), path);
    return result == OK ? 0 : result == ERR_NOT_FOUND ? -ENOENT : result == ERR_DENIED ? -EACCES : -EIO;
}

static STATUS resolve(const char *path, mount_place *p, window *opened) {
    return mount_resolve(&self()->paths, path, p, opened);
}

static struct stat stat_of(const entry *e) {
    struct stat st = {
        .st_mode = entry_format(e->type) | e->mode, .st_nlink = 1, .st_uid = e->uid, .st_gid = e->gid};
    st.st_size = (off_t)(e->type == ENTRY_SYMLINK ? e->target.n : e->size);
    st.st_blocks = (blkcnt_t)((e->size - e->holes + 511) / 512);
    st.st_rdev = makedev(e->major, e->minor);
    st.st_atim = st.st_ctim = st.st_mtim = (struct timespec){e->mtime.seconds, e->mtime.nanoseconds};
    return st;
}

static int get_attributes(const char *path, struct stat *st, struct fuse_file_info *file) {
    mount_place p;
    status result = resolve(path, &p, NULL);
    (void)file;
    if (result != OK)
        return to_errno(result, path);
    entry e = p.n ? p.n->e : (entry){.type = ENTRY_DIRECTORY, 0555, geteuid(), getegid(), timestamp_now()};
    if (p.item && !e.name.n)
        e.mtime = p.item->root.time;
    if (p.item && p.is_latest) {
        e.type = ENTRY_SYMLINK;
        e.target.n = strlen(mount_snapshot_name(&self()->paths, p.item).s);
    }
    *st = stat_of(&e);
    return 0;
}

static int read_link(const char *path, char *out, size_t size) {
    mount_place p;
    status result = resolve(path, &p, NULL);
    if (result == OK && p.item)
        snprintf(out, size, "%s",
                 p.n ? (const char *)p.n->e.target.p : mount_snapshot_name(&self()->paths, p.item).s);
    return to_errno(result, path);
}

static handle *handle_of(const struct fuse_file_info *file) {
    return self()->handles.at[file->fh];
}

static handle *new_handle(struct fuse_file_info *file) {
    mounted *m = self();
    for (file->fh = 0; file->fh < m->handles.n && handle_of(file);)
        file->fh++;
    if (file->fh == m->handles.n)
        vec_push(&m->handles);
    return m->handles.at[file->fh] = xcalloc(1, sizeof(handle));
}

static int release(const char *path, struct fuse_file_info *file) {
    (void)path;
    handle_free(handle_of(file));
    free(TAKE(self()->handles.at[file->fh]));
    return 0;
}

static int open_directory(const char *path, struct fuse_file_info *file) {
    (void)path;
    new_handle(file);
    return 0;
}

static STATUS rewind_directory(const char *path, handle *h) {
    mount_place p;
    SCOPED(strings) top = {0};
    handle_free(h);
    TRY(resolve(path, &p, NULL));
    h->src.v = p.v;
    TRY(p.n ? mount_open_directory(&self()->paths, &p, span_text(path), &h->src, &h->cursor)
            : mount_list_top(&self()->paths, &p, &top));
    strings_add(&h->names, ".");
    strings_add(&h->names, "..");
    vec_each (name, &top)
        strings_add(&h->names, *name);
    return OK;
}

static STATUS list(const char *path, handle *h, size_t from, void *out, fuse_fill_dir_t fill) {
    SCOPED(buf) child = {0};
    if (!h->position || from < h->position)
        TRY(rewind_directory(path, h));
    for (; h->position < h->names.n; h->position++)
        if (h->position >= from && fill(out, h->names.at[h->position], NULL, (off_t)h->position + 1, 0))
            return OK;
    for (buf_add(&child, span_text(path)); h->cursor.down.src; h->position++, h->pending = NULL) {
        status result = h->pending ? OK : directory_next(&h->cursor, &h->pending);
        if (result != OK) {
            h->position = 0;
            return result;
        }
        if (!h->pending)
            return OK;
        size_t length = path_push(&child, h->pending->name);
        struct stat st = stat_of(h->pending);
        mount_expect(&self()->paths, buf_span(&child), h->pending);
        if (h->position >= from && fill(out, buf_string(&child) + length + 1, &st, (off_t)h->position + 1, 0))
            return OK;
        child.n = length;
    }
    return OK;
}

static int read_directory(const char *path, void *out, fuse_fill_dir_t fill, off_t offset,
                          struct fuse_file_info *file, enum fuse_readdir_flags flags) {
    (void)flags;
    return to_errno(list(path, handle_of(file), (size_t)offset, out, fill), path);
}

static int open_file(const char *path, struct fuse_file_info *file) {
    mount_place p;
    int error = to_errno(resolve(path, &p, &new_handle(file)->file), path);
    file->keep_cache = 1;
    if (error)
        release(path, file);
    return error;
}

static int read_file(const char *path, char *out, size_t size, off_t offset, struct fuse_file_info *file) {
    span bytes;
    status result = window_read(&handle_of(file)->file, (uint64_t)offset, size, &bytes);
    if (result != OK)
        return to_errno(result == ERR_NOT_FOUND ? ERR_FAILED : result, path);
    if (bytes.n)
        memcpy(out, bytes.p, bytes.n);
    return (int)bytes.n;
}

/* One attribute's value, or with `wanted` NULL all their names. */
static int get_xattr(const char *path, const char *wanted, char *out, size_t size) {
    mount_place p;
    SCOPED(buf) answer = {0};
    int error = to_errno(resolve(path, &p, NULL), path);
    bool found = !wanted;
    reader in = reader_of(!error && p.n ? p.n->e.xattrs : (span){0});
    for (span name, value; xattr_next(&in, &name, &value);) {
        if (!wanted) {
            buf_add(&answer, name);
            buf_u8(&answer, 0);
        } else if (span_equal(name, span_text(wanted))) {
            buf_set(&answer, value);
            found = true;
        }
    }
    if (error || !found || (size && size < answer.n))
        return error ? error : found ? -ERANGE : -ENODATA;
    if (size && answer.n)
        memcpy(out, answer.p, answer.n);
    return (int)answer.n;
}

static int list_xattrs(const char *path, char *out, size_t size) {
    return get_xattr(path, NULL, out, size);
}

static void *negotiate(struct fuse_conn_info *kernel, struct fuse_config *config) {
    (void)config;
    /* Listings carry no attributes, and with this the kernel would ask for less of them at a time. */
    kernel->want &= ~(unsigned)(FUSE_CAP_READDIRPLUS | FUSE_CAP_READDIRPLUS_AUTO);
    /* By the mode alone, a file's group would get all that its ACL allows anyone. */
    if (self()->allow_other)
        kernel->want |= kernel->capable & FUSE_CAP_POSIX_ACL;
    return self();
}

typedef struct {
    struct fuse_session *kernel;
    atomic_bool has_ended;
} request_loop;

/* After an interrupt it still answers what is waiting, such as the release of what was just closed. */
static void *serve_requests(void *context) {
    request_loop *loop = context;
    struct fuse_session *kernel = loop->kernel;
    struct fuse_buf request = {0};
    for (size_t late = 0; late < MOST_LATE_REQUESTS && !fuse_session_exited(kernel);) {
        bool ending = is_cancelled();
        late += ending;
        if (poll(&(struct pollfd){fuse_session_fd(kernel), POLLIN}, 1, ending ? 0 : 200) <= 0)
            continue;
        int size = fuse_session_receive_buf(kernel, &request);
        if (size > 0)
            fuse_session_process_buf(kernel, &request);
        else if (size != -EINTR && size != -EAGAIN)
            break;
    }
    free(request.mem);
    loop->has_ended = true;
    return NULL;
}

/* A thread that is stuck in the kernel runs no handler, so signals must go to the one that watches it. */
static void start_without_signals(thread_group *thread, request_loop *loop) {
    sigset_t endings, before;
    sigemptyset(&endings);
    sigaddset(&endings, SIGINT);
    sigaddset(&endings, SIGTERM);
    sigaddset(&endings, SIGHUP);
    pthread_sigmask(SIG_BLOCK, &endings, &before);
    thread_group_start(thread, 1, serve_requests, loop);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

/* A request can hang on a server or on a file system. Its thread cannot be cancelled and uses the whole
 * session, so after an interrupt the process ends around it. Nothing is lost, because a mount only reads. */
static void serve_until_ended(struct fuse *fs) {
    request_loop loop = {.kernel = fuse_get_session(fs)};
    thread_group thread = {0};
    start_without_signals(&thread, &loop);
    double deadline = 0;
    while (!loop.has_ended) {
        poll(NULL, 0, is_cancelled() ? 10 : 100);
        if (is_cancelled() && deadline <= 0)
            deadline = clock_seconds() + GRACE_SECONDS;
        if (deadline > 0 && clock_seconds() > deadline && !loop.has_ended) {
            warning("a request is still waiting for the repository, so the mount ends without answering it");
            fuse_unmount(fs);
            _exit(EXIT_FAILURE);
        }
    }
    thread_group_join(&thread);
}

status mount_run(history *h, const history_filter *filter, const char *directory, bool allow_other) {
    static const struct fuse_operations operations = {.init = negotiate,
                                                      .getattr = get_attributes,
                                                      .opendir = open_directory,
                                                      .releasedir = release,
                                                      .readlink = read_link,
                                                      .readdir = read_directory,
                                                      .open = open_file,
                                                      .read = read_file,
                                                      .release = release,
                                                      .getxattr = get_xattr,
                                                      .listxattr = list_xattrs};
    SCOPED(mounted) m = {{h, filter, clock_seconds()}, allow_other};
    struct fuse_args arguments = {0};
    require_memory(fuse_opt_add_arg(&arguments, "reed") == 0 &&
                   fuse_opt_add_arg(&arguments, "-oro,nosuid,nodev,fsname=reed,subtype=reed") == 0 &&
                   (!allow_other || fuse_opt_add_arg(&arguments, "-oallow_other,default_permissions") == 0));
    struct fuse *fs = fuse_new(&arguments, &operations, sizeof operations, &m);
    bool is_mounted = fs && fuse_mount(fs, directory) == 0;
    if (is_mounted) {
        notice(NOTICE_INFO, "mounted at %s; end it with Ctrl-C, or with: fusermount3 -u %s", directory,
               directory);
        serve_until_ended(fs);
        fuse_unmount(fs);
    }
    if (fs)
        fuse_destroy(fs);
    fuse_opt_free_args(&arguments);
    return is_mounted ? OK
                      : failure(ERR_FAILED,
                                "cannot mount at %s: that takes a directory, /dev/fuse and the fuse3 package",
                                directory);
}
