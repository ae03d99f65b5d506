#include "os/lock_holder.h"

#include "base/file.h"
#include "os/directory.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <time.h>

/* Closing any descriptor of a file drops all the locks that the process has on it, so none may be opened. */
static int find_open_descriptor(const char *path) {
    struct stat wanted, st;
    SCOPED(strings) names = {0};
    AUTO_CLOSE int descriptors = open("/proc/self/fd", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (descriptors < 0 || stat(path, &wanted) != 0 || !directory_names(descriptors, &names))
        return -1;
    vec_each (name, &names) {
        int fd = (int)strtol(*name, NULL, 10);
        if (fstat(fd, &st) == 0 && st.st_dev == wanted.st_dev && st.st_ino == wanted.st_ino)
            return fd;
    }
    return -1;
}

/* The line is "PID (NAME) STATE ...", and the name may hold any character. */
static void read_name_and_state(lock_holder *holder) {
    char line[128] = {0};
    AUTO_FREE char *path = xprintf("/proc/%d/stat", (int)holder->pid);
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0 || read_fully(fd, line, sizeof line - 1, -1) <= 0)
        return;
    const char *start = strchr(line, '('), *end = strrchr(line, ')');
    if (!start || !end || end < start || strlen(end) < strlen(") S"))
        return;
    snprintf(holder->program, sizeof holder->program, "%.*s", (int)(end - start - 1), start + 1);
    char state = end[strlen(") ")];
    holder->is_stopped = state == 'T' || state == 't';
}

static uint64_t processor_time_of(pid_t pid) {
    clockid_t clock;
    struct timespec used;
    if (clock_getcpuclockid(pid, &clock) != 0 || clock_gettime(clock, &used) != 0)
        return 0;
    return (uint64_t)used.tv_sec * 1000000000 + (uint64_t)used.tv_nsec;
}

bool find_lock_holder(const char *path, off_t byte, lock_holder *out) {
    struct flock lock = {.l_type = F_RDLCK, .l_whence = SEEK_SET, .l_start = byte, .l_len = 1};
    int fd = find_open_descriptor(path);
    if (fd < 0 || fcntl(fd, F_GETLK, &lock) != 0 || lock.l_type == F_UNLCK || lock.l_pid <= 0)
        return false;
    *out = (lock_holder){.pid = lock.l_pid, .processor_time = processor_time_of(lock.l_pid)};
    read_name_and_state(out);
    return true;
}
