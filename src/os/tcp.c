#include "os/tcp.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "os/sockets.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>

/* A wait is cut into slices of this length, so that it notices when the operation is cancelled. */
#define POLL_SLICE_SECONDS 0.1

status tcp_resolve(const char *host, const char *port, int flags, addrinfo **out) {
    addrinfo hints = {.ai_flags = flags | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
    int error = getaddrinfo(*host ? host : NULL, port, &hints, out);
    if (error)
        return failure(ERR_UNAVAILABLE, "cannot find %s: %s", host, gai_strerror(error));
    return OK;
}

status socket_wait(int fd, short events, double deadline) {
    for (;;) {
        double left = deadline - clock_seconds();
        double slice = LESSER(GREATER(left, 0), POLL_SLICE_SECONDS);
        int slice_ms = (int)(slice * 1000) + 1;
        if (poll(&(struct pollfd){.fd = fd, .events = events}, 1, slice_ms) > 0)
            return OK;
        TRY(check_cancelled());
        if (left <= 0)
            return failure(ERR_UNAVAILABLE, "timed out");
    }
}

static void enable(int fd, int level, int option) {
    setsockopt(fd, level, option, &(int){1}, sizeof(int));
}

void socket_tune(int fd) {
    enable(fd, IPPROTO_TCP, TCP_NODELAY);
    enable(fd, SOL_SOCKET, SO_KEEPALIVE);
}

static STATUS connect_to(const addrinfo *to, double seconds, int *out) {
    AUTO_CLOSE int fd = stream_socket_open(to->ai_family);
    int error = 0;
    if (fd < 0 || connect(fd, to->ai_addr, to->ai_addrlen) != 0)
        error = errno;
    if (error == EINPROGRESS) {
        TRY(socket_wait(fd, POLLOUT, clock_seconds() + seconds));
        getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    }
    if (error)
        return failure(ERR_UNAVAILABLE, "%s", strerror(error));
    socket_tune(fd);
    *out = fd;
    fd = -1;
    return OK;
}

status tcp_connect(const char *host, const char *port, double seconds, int *fd) {
    OWNED(addrinfo) found = NULL;
    TRY(tcp_resolve(host, port, 0, &found));
    status result = ERR_UNAVAILABLE;
    for (const addrinfo *to = found; to && result == ERR_UNAVAILABLE; to = to->ai_next)
        result = connect_to(to, seconds, fd);
    return result;
}
