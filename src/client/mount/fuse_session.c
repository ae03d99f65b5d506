/* The life of a mount: mounting, passing the kernel's requests to fuse_operations.c, and unmounting.
 *
 * libfuse's own loops are not used, because they end only by a signal. One thread of the operation answers
 * requests, and the caller's thread watches it, since a request can hang. */
#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "base/threads.h"
#include "client/mount/fuse_operations.h"
#include "client/mount/mount.h"
#include "client/mount/mount_point.h"
#include "client/read/selection.h"

#include <errno.h>
#include <fcntl.h>
#include <fuse_lowlevel.h>
#include <poll.h>
#include <signal.h>
#include <unistd.h>

/* Once the operation is cancelled, a mount answers at most so many requests, for at most so long. */
enum { MAX_LATE_REQUESTS = 256, GRACE_SECONDS = 3 };
/* How long a request gets to fail after the kernel's connection is cut. */
enum { ABORT_SECONDS = 1 };
enum { REQUEST_POLL_MS = 200, RUNNING_POLL_MS = 100, ENDING_POLL_MS = 10 };

typedef struct fuse file_system;
DEFINE_OWNED(file_system, fuse_destroy)

typedef struct {
    struct fuse_session *kernel;
    atomic_bool is_cut_off; /* from the kernel */
    atomic_bool has_ended;
} request_loop;

/* A thread that is stuck in the kernel runs no handler, so the program's signals must go to its other
 * threads.
 */
static void refuse_ending_signals(void) {
    sigset_t endings;
    sigemptyset(&endings);
    sigaddset(&endings, SIGINT);
    sigaddset(&endings, SIGTERM);
    sigaddset(&endings, SIGHUP);
    pthread_sigmask(SIG_BLOCK, &endings, NULL);
}

/* Answers one request, if one comes in time. False once the connection has ended. */
static bool serve_one(struct fuse_session *kernel, struct fuse_buf *request, int wait_ms) {
    struct pollfd device = {.fd = fuse_session_fd(kernel), .events = POLLIN};
    if (poll(&device, 1, wait_ms) <= 0)
        return true;
    int size = fuse_session_receive_buf(kernel, request);
    if (size <= 0)
        return size == -EINTR || size == -EAGAIN;
    fuse_session_process_buf(kernel, request);
    return true;
}

/* After a cancellation it still answers what is waiting, such as the release of what was just closed. */
static void *serve_requests(void *context) {
    request_loop *loop = context;
    refuse_ending_signals();
    struct fuse_buf request = {0};
    size_t late_turns = 0;
    while (late_turns < MAX_LATE_REQUESTS && !loop->is_cut_off && !fuse_session_exited(loop->kernel)) {
        bool ending = is_cancelled();
        if (ending)
            late_turns++;
        if (!serve_one(loop->kernel, &request, ending ? 0 : REQUEST_POLL_MS))
            break;
    }
    free(request.mem);
    loop->has_ended = true;
    return NULL;
}

static bool ends_within(const request_loop *loop, double seconds) {
    double deadline = clock_seconds() + seconds;
    while (!loop->has_ended && clock_seconds() < deadline)
        poll(NULL, 0, ENDING_POLL_MS);
    return loop->has_ended;
}

/* Closing the connection fails every request, including any that the stuck thread itself waits for. That
 * thread may yet write a reply, so the descriptor's number must not go to another file. */
static void cut_off_kernel(request_loop *loop) {
    loop->is_cut_off = true;
    int device = fuse_session_fd(loop->kernel);
    AUTO_CLOSE int nowhere = open("/dev/null", O_RDWR | O_CLOEXEC);
    if (nowhere >= 0 && dup2(nowhere, device) >= 0)
        fcntl(device, F_SETFD, FD_CLOEXEC);
}

/* A request can hang on a server or on a file system. Its thread cannot be cancelled and uses the whole
 * session, so the call cannot return before it does. */
static STATUS abandon_request(file_system *fs, request_loop *loop, const mount_options *options) {
    warning("a request is still waiting for the repository, so the mount ends without answering it");
    cut_off_kernel(loop);
    bool has_ended = ends_within(loop, ABORT_SECONDS);
    fuse_unmount(fs);
    if (!has_ended && options->on_stuck)
        options->on_stuck(options->context);
    return failure(ERR_FAILED, "the mount at %s was ended by force", options->directory);
}

/* Unmounts in any case. */
static STATUS serve_until_ended(file_system *fs, const mount_options *options) {
    request_loop loop = {.kernel = fuse_get_session(fs)};
    pthread_t thread;
    status result = thread_start(&thread, serve_requests, &loop);
    if (result != OK) {
        fuse_unmount(fs);
        return result;
    }
    if (options->on_mounted)
        options->on_mounted(options->context);
    while (!loop.has_ended && !is_cancelled())
        poll(NULL, 0, RUNNING_POLL_MS);
    if (ends_within(&loop, GRACE_SECONDS))
        fuse_unmount(fs);
    else
        result = abandon_request(fs, &loop, options);
    pthread_join(thread, NULL);
    return result;
}

/* NULL on failure. */
static file_system *file_system_new(mounted_tree *tree) {
    struct fuse_args arguments = {0};
    require_memory(fuse_opt_add_arg(&arguments, "reed") == 0);
    require_memory(fuse_opt_add_arg(&arguments, "-oro,nosuid,nodev,fsname=reed,subtype=reed") == 0);
    if (tree->allow_other)
        require_memory(fuse_opt_add_arg(&arguments, "-oallow_other,default_permissions") == 0);
    file_system *fs = fuse_new(&arguments, &mounted_tree_operations, sizeof mounted_tree_operations, tree);
    fuse_opt_free_args(&arguments);
    return fs;
}

status mount_run(session *s, const mount_options *options) {
    const char *directory = options->directory;
    TRY(mount_point_check(s, directory));
    SCOPED(history) loaded = {0};
    TRY(load_filtered_history(s, options->vault_name, options->filter, may_read, &loaded));
    history_item *latest;
    if (loaded.items.n && history_find(&loaded, LATEST_NAME, &latest) != OK)
        warning("there is no link to the latest: %s", status_message());

    SCOPED(mounted_tree) tree = {
        .paths = {.snapshots = &loaded, .filter = options->filter, .loaded_at = clock_seconds()},
        .allow_other = options->allow_other};
    OWNED(file_system) fs = file_system_new(&tree);
    if (!fs || fuse_mount(fs, directory) != 0)
        return failure(ERR_FAILED,
                       "cannot mount at %s: that takes a directory, /dev/fuse and the fuse3 package",
                       directory);
    notice(NOTICE_INFO, "mounted at %s; end it with Ctrl-C, or with: fusermount3 -u %s", directory,
           directory);
    return serve_until_ended(fs, options);
}
