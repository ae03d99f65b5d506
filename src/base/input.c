#include "base/input.h"

#include "base/operation.h"

#include <errno.h>
#include <poll.h>
#include <unistd.h>

enum { POLL_MILLISECONDS = 100 };

static bool becomes_readable(int fd) {
    return poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, POLL_MILLISECONDS) > 0;
}

status read_cancellable(int fd, const char *name, void *to, size_t size, size_t *got) {
    *got = 0;
    for (;;) {
        TRY(check_cancelled());
        if (!becomes_readable(fd))
            continue;
        ssize_t count = read(fd, to, size);
        if (count >= 0) {
            *got = (size_t)count;
            return OK;
        }
        if (errno != EINTR && errno != EAGAIN)
            return failure_errno("cannot read %s", name);
    }
}
