/* Preloaded into reed, this runs the shell command HOOK_COMMAND once, at an exact moment: before a path with
 * HOOK_OPEN in it is opened, or after the first read of one with HOOK_READ in it. With HOOK_CIFS set, listing
 * extended attributes fails as it does on a CIFS mount. Reading a path with HOOK_EIO in it fails as on a bad
 * disk. */
#undef _FORTIFY_SOURCE
#undef _FILE_OFFSET_BITS
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <unistd.h>

#define REAL(function) (__extension__(__typeof__(function) *) dlsym(RTLD_NEXT, #function))

__attribute__((constructor)) static void prepare_children(void) {
    char pid[16];
    snprintf(pid, sizeof pid, "%d", getpid());
    setenv("HOOK_PID", pid, 1);
    unsetenv("LD_PRELOAD");
}

/* Runs the command and waits for it, if the variable holds a part of the path and it has not run before. */
static void run_hook_if_named(const char *variable, const char *path) {
    static atomic_flag has_run = ATOMIC_FLAG_INIT;
    const char *part = getenv(variable);
    if (!part || !strstr(path, part) || atomic_flag_test_and_set(&has_run))
        return;
    char program[] = "/bin/sh", option[] = "-c";
    char *arguments[] = {program, option, getenv("HOOK_COMMAND"), NULL};
    pid_t child;
    if (posix_spawn(&child, program, NULL, NULL, arguments, environ) == 0)
        waitpid(child, NULL, 0);
}

static mode_t mode_in(int flags, va_list args) {
    int creates_file = flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE;
    return creates_file ? va_arg(args, mode_t) : 0;
}

int openat64(int directory, const char *path, int flags, ...) {
    va_list args;
    va_start(args, flags);
    mode_t mode = mode_in(flags, args);
    va_end(args);
    run_hook_if_named("HOOK_OPEN", path);
    return REAL(openat64)(directory, path, flags, mode);
}

/* What openat becomes in a fortified program. */
int __openat64_2(int directory, const char *path, int flags);  /* NOLINT(bugprone-reserved-identifier) */
int __openat64_2(int directory, const char *path, int flags) { /* NOLINT(bugprone-reserved-identifier) */
    return openat64(directory, path, flags);
}

int open64(const char *path, int flags, ...) {
    va_list args;
    va_start(args, flags);
    mode_t mode = mode_in(flags, args);
    va_end(args);
    return openat64(AT_FDCWD, path, flags, mode);
}

static bool find_path(int fd, char path[static PATH_MAX]) {
    char link_path[32];
    snprintf(link_path, sizeof link_path, "/proc/self/fd/%d", fd);
    return readlink(link_path, path, PATH_MAX - 1) > 0;
}

static bool is_unreadable(int fd) {
    char path[PATH_MAX] = {0};
    const char *part = getenv("HOOK_EIO");
    if (!part || !find_path(fd, path) || !strstr(path, part))
        return false;
    errno = EIO;
    return true;
}

ssize_t read(int fd, void *to, size_t n) {
    return is_unreadable(fd) ? -1 : REAL(read)(fd, to, n);
}

ssize_t pread64(int fd, void *to, size_t n, off64_t at) {
    char path[PATH_MAX] = {0};
    ssize_t got = is_unreadable(fd) ? -1 : REAL(pread64)(fd, to, n, at);
    if (got > 0 && find_path(fd, path))
        run_hook_if_named("HOOK_READ", path);
    return got;
}

ssize_t flistxattr(int fd, char *list, size_t size) {
    errno = ENODATA;
    return getenv("HOOK_CIFS") ? -1 : REAL(flistxattr)(fd, list, size);
}

ssize_t llistxattr(const char *path, char *list, size_t size) {
    errno = ENODATA;
    return getenv("HOOK_CIFS") ? -1 : REAL(llistxattr)(path, list, size);
}
