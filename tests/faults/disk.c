#undef _FORTIFY_SOURCE
#undef _FILE_OFFSET_BITS
#include "faults/disk.h"

#include "base/threads.h"
#include "faults/disk_image.h"

#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

typedef enum { READING, OPENING, CREATING, WRITING, SYNCING, NAMING } call_kind;

static struct {
    pthread_mutex_t lock;
    fault planned;
    size_t count;
    call_kind last_kind;
    char last_path[PATH_MAX];
    atomic_bool armed, struck;
} disk;
/* Set while the harness itself uses the files. */
static _Thread_local bool in_harness;

void disk_arm(const fault *f) {
    if (f->kind == CUT_POWER)
        disk_image_start(f->root);
    disk.planned = *f;
    disk.armed = true;
}

bool disk_fault_struck(void) {
    return disk.struck;
}

static bool is_watched(const char *path) {
    return disk.armed && !in_harness && strncmp(path, disk.planned.root, strlen(disk.planned.root)) == 0;
}

/* Counts the call as a new operation, unless it goes on reading or writing the same file. Returns whether it
 * is one. */
static bool count_call(call_kind kind, const char *path) {
    bool is_transfer = kind == READING || kind == WRITING;
    bool continues = is_transfer && kind == disk.last_kind && strcmp(path, disk.last_path) == 0;
    if (!continues)
        disk.count++;
    disk.last_kind = kind;
    snprintf(disk.last_path, sizeof disk.last_path, "%s", path);
    return !continues;
}

static void cut_power(void) {
    disk.struck = true;
    in_harness = true;
    disk.planned.on_power_cut(disk.count);
    in_harness = false;
}

void disk_cut_power_at_end(void) {
    LOCK(&disk.lock);
    disk.count++;
    cut_power();
}

/* Whether the planned fault makes this call fail. */
static bool should_fail(call_kind kind, const char *path) {
    const fault *f = &disk.planned;
    bool changes_disk = kind != READING && kind != OPENING;
    if (!is_watched(path) || (f->kind == CUT_POWER && !changes_disk))
        return false;
    LOCK(&disk.lock);
    bool is_new_operation = count_call(kind, path);
    if (f->kind == CUT_POWER) {
        if (is_new_operation && disk.count % f->at == 0)
            cut_power();
        return false;
    }
    bool strikes_now = !disk.struck && disk.count == f->at;
    bool still_broken = disk.struck && f->kind == FAIL_FOR_GOOD;
    if (!strikes_now && !still_broken)
        return false;
    disk.struck = true;
    errno = EIO;
    return true;
}

typedef struct {
    char s[PATH_MAX];
} file_name;

static file_name name_of_fd(int fd) {
    file_name name;
    char link_path[32];
    snprintf(link_path, sizeof link_path, "/proc/self/fd/%d", fd);
    ssize_t length = 0;
    if (disk.armed && !in_harness)
        length = readlink(link_path, name.s, sizeof name.s - 1);
    name.s[GREATER(length, 0)] = 0;
    return name;
}

static void *find_once(void *_Atomic *found, const char *name) {
    if (!*found)
        *found = dlsym(RTLD_NEXT, name);
    return *found;
}

/* The C library's function of that name. */
#define REAL(function)                                                                                       \
    __extension__({                                                                                          \
        static void *_Atomic found;                                                                          \
        (__typeof__(function) *)find_once(&found, #function);                                                \
    })

int open64(const char *path, int flags, ...) {
    va_list args;
    va_start(args, flags);
    bool has_mode = flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE;
    mode_t mode = has_mode ? va_arg(args, mode_t) : 0;
    va_end(args);
    call_kind kind = flags & O_CREAT ? CREATING : OPENING;
    return should_fail(kind, path) ? -1 : REAL(open64)(path, flags, mode);
}

DIR *opendir(const char *path) {
    return should_fail(OPENING, path) ? NULL : REAL(opendir)(path);
}

ssize_t read(int fd, void *to, size_t n) {
    return should_fail(READING, name_of_fd(fd).s) ? -1 : REAL(read)(fd, to, n);
}

ssize_t pread64(int fd, void *to, size_t n, off64_t at) {
    return should_fail(READING, name_of_fd(fd).s) ? -1 : REAL(pread64)(fd, to, n, at);
}

ssize_t write(int fd, const void *from, size_t n) {
    return should_fail(WRITING, name_of_fd(fd).s) ? -1 : REAL(write)(fd, from, n);
}

ssize_t pwrite64(int fd, const void *from, size_t n, off64_t at) {
    return should_fail(WRITING, name_of_fd(fd).s) ? -1 : REAL(pwrite64)(fd, from, n, at);
}

int ftruncate64(int fd, off64_t size) {
    return should_fail(WRITING, name_of_fd(fd).s) ? -1 : REAL(ftruncate64)(fd, size);
}

int fsync(int fd) {
    file_name name = name_of_fd(fd);
    if (should_fail(SYNCING, name.s))
        return -1;
    bool is_ignored = disk.planned.ignored_syncs && strstr(name.s, disk.planned.ignored_syncs);
    if (disk.planned.kind == CUT_POWER && is_watched(name.s) && !is_ignored) {
        LOCK(&disk.lock);
        in_harness = true;
        disk_image_sync(fd);
        in_harness = false;
    }
    return 0;
}

int fdatasync(int fd) {
    return fsync(fd);
}

int rename(const char *from, const char *to) {
    return should_fail(NAMING, to) ? -1 : REAL(rename)(from, to);
}

int renameat2(int from_at, const char *from, int to_at, const char *to, unsigned flags) {
    return should_fail(NAMING, to) ? -1 : REAL(renameat2)(from_at, from, to_at, to, flags);
}

int unlink(const char *path) {
    return should_fail(NAMING, path) ? -1 : REAL(unlink)(path);
}

int mkdir(const char *path, mode_t mode) {
    return should_fail(NAMING, path) ? -1 : REAL(mkdir)(path, mode);
}
