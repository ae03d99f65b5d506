#include "net/socket.h"

#include "base/file.h"
#include "os/sockets.h"

#include <errno.h>
#include <netdb.h>
#include <stdio.h>
#include <sys/socket.h>

enum { MAX_HOST_LENGTH = 255, MAX_PORT = 65535 };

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

status socket_connect(const char *address, double seconds, int *fd) {
    AUTO_FREE char *host = NULL;
    const char *port;
    TRY(split(address, &host, &port));
    return tcp_connect(host, port, seconds, fd);
}

status socket_listen(const char *address, int *out) {
    AUTO_FREE char *host = NULL;
    const char *port;
    TRY(split(address, &host, &port));
    OWNED(addrinfo) found = NULL;
    TRY(tcp_resolve(host, port, AI_PASSIVE, &found));
    for (const addrinfo *at = found; at; at = at->ai_next) {
        AUTO_CLOSE int fd = stream_socket_open(at->ai_family);
        if (fd < 0)
            continue;
        setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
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
