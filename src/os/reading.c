#include "os/reading.h"

#include "base/clock.h"
#include "base/operation.h"

#include <errno.h>
#include <fcntl.h>

/* By default the kernel takes a lease away 45 seconds after it has asked for it. */
#define LEASE_WAIT_SECONDS 120.0
#define LEASE_RETRY_SECONDS 0.02

/* Only the owner and root may use O_NOATIME. */
static int try_open(int directory, const char *name, int flags) {
    flags |= O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK;
    int fd = openat(directory, name, flags | O_NOATIME);
    if (fd < 0 && errno == EPERM)
        fd = openat(directory, name, flags);
    return fd;
}

/* The first attempt that a lease refuses also asks its holder, such as Samba, to write back and let go. */
int open_undisturbed(int directory, const char *name, int flags) {
    int fd = try_open(directory, name, flags);
    if (fd >= 0 || errno != EWOULDBLOCK)
        return fd;
    notice(NOTICE_DETAIL, "waiting for another program to give up its lease on %s", name);
    double deadline = clock_seconds() + LEASE_WAIT_SECONDS;
    while (clock_seconds() <= deadline && pause_for(LEASE_RETRY_SECONDS) == OK) {
        fd = try_open(directory, name, flags);
        if (fd >= 0 || errno != EWOULDBLOCK)
            return fd;
    }
    errno = EWOULDBLOCK;
    return -1;
}
