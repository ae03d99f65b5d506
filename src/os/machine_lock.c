/* The lock is a name in Linux's abstract namespace of sockets, which only one socket can have. Nothing
 * listens on it. */
#include "os/machine_lock.h"

#include "base/file.h"

#include <sys/socket.h>
#include <sys/un.h>

int machine_lock_try(const char *name) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t length = strnlen(name, sizeof address.sun_path - 1);
    /* The leading NUL byte makes the name abstract. */
    memcpy(address.sun_path + 1, name, length);
    socklen_t size = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + length);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0 || bind(fd, (const struct sockaddr *)&address, size) == 0)
        return fd;
    close_pointee(&fd);
    return -1;
}
