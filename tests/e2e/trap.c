/* Preloaded into reed, this runs the shell command TRAP_DO once, at an exact moment: before a path with
 * TRAP_OPEN in it is opened, or after the first read of one with TRAP_READ in it. With TRAP_CIFS set, listing
 * extended attributes fails as it does on a CIFS mount. */
#undef _FORTIFY_SOURCE
#undef _FILE_OFFSET_BITS
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdatomic.h>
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
    setenv("TRAP_PID", pid, 1);
    unsetenv("LD_PRELOAD");
}

static void spring(const char *variable, const char *path) {
    static atomic_flag sprung = ATOMIC_FLAG_INIT;
    const char *part = getenv(variable);
    char program[] = "/bin/sh", option[] = "-c";
    pid_t child;
    if (part && strstr(path, part) && !atomic_flag_test_and_set(&sprung) &&
        posix_spawn(&child, program, NULL, NULL, (char *[]){program, option, getenv("TRAP_DO"), NULL},
                    environ) == 0)
        waitpid(child, NULL, 0);
}

static mode_t mode_in(int flags, va_list args) {
    return flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE ? va_arg(args, mode_t) : 0;
}

int openat64(int directory, const char *path, int flags, ...) {
    va_list args;
    va_start(args, flags);
    mode_t mode = mode_in(flags, args);
    va_end(args);
    spring("TRAP_OPEN", path);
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

ssize_t pread64(int fd, void *to, size_t n, off64_t at) {
    char link_path[32], path[PATH_MAX] = {0};
    ssize_t got = REAL(pread64)(fd, to, n, at);
    snprintf(link_path, sizeof link_path, "/proc/self/fd/%d", fd);
    if (got > 0 && readlink(link_path, path, sizeof path - 1) > 0)
        spring("TRAP_READ", path);
    return got;
}

ssize_t flistxattr(int fd, char *list, size_t size) {
    errno = ENODATA;
    return getenv("TRAP_CIFS") ? -1 : REAL(flistxattr)(fd, list, size);
}

ssize_t llistxattr(const char *path, char *list, size_t size) {
    errno = ENODATA;
    return getenv("TRAP_CIFS") ? -1 : REAL(llistxattr)(path, list, size);
}
