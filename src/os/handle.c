#include "os/handle.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

int handle_open(int directory, const char *name, int flags) {
    return openat(directory, name, flags | O_PATH | O_CLOEXEC);
}

phrase handle_path(int handle) {
    phrase path;
    snprintf(path.s, sizeof path.s, "/proc/self/fd/%d", handle);
    return path;
}

int handle_reopen(int handle, int flags) {
    return open(handle_path(handle).s, flags | O_CLOEXEC);
}

bool handle_set_mode(int handle, mode_t mode) {
    return chmod(handle_path(handle).s, mode) == 0;
}

ssize_t handle_read_link(int handle, char *text, size_t size) {
    return readlinkat(handle, "", text, size);
}
