#include "net/socket.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>

typedef struct addrinfo addrinfo;
DEFINE_OWNED(addrinfo, freeaddrinfo)

static STATUS split(const char *address, char **host, const char **port) {
    const char *colon = strrchr(address, ':');
    size_t n = colon ? (size_t)(colon - address) : 0;
    bool bracketed = n > 2 && address[0] == '[' && address[n - 1] == ']';
    uint64_t number;
    *host = bracketed ? xstrndup(address + 1, n - 2) : xstrndup(address, n);
    *port = colon ? colon + 1 : "";
    bool plain = strlen(*host) < 256 && !strpbrk(*host, bracketed ? "/,[] " : "/,[] :");
    for (const char *c = *host; *c; c++)
        plain &= *c > ' ' && *c < 127;
    if (!plain || strspn(*port, "0123456789") != strlen(*port) || parse_count(*port, 65535, &number) != OK)
        return failure(ERR_USAGE, "\"%s\" is not an address: write HOST:PORT, or [IPV6]:PORT", address);
    return OK;
}

status check_address(const char *address) {
    AUTO_FREE char *host = NULL;
    const char *port;
    TRY(split(address, &host, &port));
    if (strspn(port, "0") == strlen(port))
        return failure(ERR_USAGE, "the address \"%s\" has port 0, which cannot be reached", address);
    return *host ? OK : failure(ERR_USAGE, "the address \"%s\" has no host", address);
}

static STATUS resolve(const char *address, int flags, addrinfo **out) {
    AUTO_FREE char *host = NULL;
    const char *port;
    TRY(split(address, &host, &port));
    addrinfo hints = {.ai_flags = flags | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
    int error = getaddrinfo(*host ? host : NULL, port, &hints, out);
    return error ? failure(ERR_UNAVAILABLE, "cannot find %s: %s", host, gai_strerror(error)) : OK;
}

status socket_wait(int fd, short events, double deadline) {
    for (;;) {
        double left = deadline - clock_seconds();
        if (poll(&(struct pollfd){fd, events}, 1, (int)(LESSER(GREATER(left, 0), 0.1) * 1000) + 1) > 0)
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
    AUTO_CLOSE int fd = socket(to->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    int error = fd < 0 || connect(fd, to->ai_addr, to->ai_addrlen) != 0 ? errno : 0;
    if (error == EINPROGRESS) {
        TRY(socket_wait(fd, POLLOUT, clock_seconds() + seconds));
        getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    }
    if (error)
        return failure(ERR_UNAVAILABLE, "%s", strerror(error));
    socket_tune(*out = fd);
    fd = -1;
    return OK;
}

status socket_connect(const char *address, double seconds, int *fd) {
    OWNED(addrinfo) found = NULL;
    TRY(resolve(address, 0, &found));
    status result = ERR_UNAVAILABLE;
    for (const addrinfo *to = found; to && result == ERR_UNAVAILABLE; to = to->ai_next)
        result = connect_to(to, seconds, fd);
    return result;
}

status socket_listen(const char *address, int *out) {
    OWNED(addrinfo) found = NULL;
    TRY(resolve(address, AI_PASSIVE, &found));
    for (const addrinfo *at = found; at; at = at->ai_next) {
        AUTO_CLOSE int fd = socket(at->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
        if (fd < 0)
            continue;
        enable(fd, SOL_SOCKET, SO_REUSEADDR);
        if (bind(fd, at->ai_addr, at->ai_addrlen) == 0 && listen(fd, SOMAXCONN) == 0) {
            *out = fd;
            fd = -1;
            return OK;
        }
        if (errno == EADDRINUSE)
            break;
    }
    return failure_errno("cannot listen on %s (--listen names another address)", address);
}

phrase socket_name(int fd, bool peer) {
    struct sockaddr_storage at = {0};
    socklen_t size = sizeof at;
    char host[64] = "?", port[8] = "?";
    if ((peer ? getpeername(fd, (struct sockaddr *)&at, &size)
              : getsockname(fd, (struct sockaddr *)&at, &size)) == 0)
        getnameinfo((struct sockaddr *)&at, size, host, sizeof host, port, sizeof port,
                    NI_NUMERICHOST | NI_NUMERICSERV);
    phrase name;
    snprintf(name.s, sizeof name.s, at.ss_family == AF_INET6 ? "[%s]:%s" : "%s:%s", host, port);
    return name;
}
