#include "net/socket.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "os/sockets.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>

typedef struct addrinfo addrinfo;
DEFINE_OWNED(addrinfo, freeaddrinfo)

enum { MAX_HOST_LENGTH = 255, MAX_PORT = 65535 };
/* A wait is cut into slices of this length, so that it notices when the operation is cancelled. */
#define POLL_SLICE_SECONDS 0.1

/* Only a host in brackets may have colons. */
static bool is_valid_host(const char *host, bool bracketed) {
    for (const char *c = host; *c; c++)
        if (*c <= ' ' || *c > '~')
            return false;
    const char *forbidden = bracketed ? "/,[]" : "/,[]:";
    return strlen(host) <= MAX_HOST_LENGTH && !strpbrk(host, forbidden);
}

static bool is_valid_port(const char *port) {
    uint64_t number;
    return strspn(port, "0123456789") == strlen(port) && parse_count(port, MAX_PORT, &number) == OK;
}

/* The caller frees the host, even after a failure. The port points into the address. */
static STATUS split(const char *address, char **host, const char **port) {
    const char *colon = strrchr(address, ':');
    size_t length = colon ? (size_t)(colon - address) : 0;
    bool bracketed = length > 2 && address[0] == '[' && address[length - 1] == ']';
    if (bracketed)
        *host = xstrndup(address + 1, length - 2);
    else
        *host = xstrndup(address, length);
    *port = colon ? colon + 1 : "";
    if (!is_valid_host(*host, bracketed) || !is_valid_port(*port))
        return failure(ERR_USAGE, "\"%s\" is not an address: write HOST:PORT, or [IPV6]:PORT", address);
    return OK;
}

status check_address(const char *address) {
    AUTO_FREE char *host = NULL;
    const char *port;
    TRY(split(address, &host, &port));
    if (strspn(port, "0") == strlen(port))
        return failure(ERR_USAGE, "the address \"%s\" has port 0, which cannot be reached", address);
    if (!*host)
        return failure(ERR_USAGE, "the address \"%s\" has no host", address);
    return OK;
}

static STATUS resolve(const char *address, int flags, addrinfo **out) {
    AUTO_FREE char *host = NULL;
    const char *port;
    TRY(split(address, &host, &port));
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
        AUTO_CLOSE int fd = stream_socket_open(at->ai_family);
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
    struct sockaddr *generic = (struct sockaddr *)&at;
    int result;
    if (peer)
        result = getpeername(fd, generic, &size);
    else
        result = getsockname(fd, generic, &size);
    if (result == 0)
        getnameinfo(generic, size, host, sizeof host, port, sizeof port, NI_NUMERICHOST | NI_NUMERICSERV);
    phrase name;
    snprintf(name.s, sizeof name.s, at.ss_family == AF_INET6 ? "[%s]:%s" : "%s:%s", host, port);
    return name;
}
