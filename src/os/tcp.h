/* Connecting by TCP, and waiting for a socket. Sockets are non-blocking. */
#pragma once

#include "base/memory.h"
#include "base/status.h"

#include <netdb.h>

typedef struct addrinfo addrinfo;
DEFINE_OWNED(addrinfo, freeaddrinfo)
/* The flags are getaddrinfo's. An empty host is this machine. */
STATUS tcp_resolve(const char *host, const char *port, int flags, addrinfo **out);
/* Tries each address of the host for that long. ERR_UNAVAILABLE if none answers. */
STATUS tcp_connect(const char *host, const char *port, double seconds, int *fd);

/* Sets the options of a connected socket. */
void socket_tune(int fd);
/* Waits for poll events until the monotonic clock reaches `deadline`. ERR_UNAVAILABLE then. */
STATUS socket_wait(int fd, short events, double deadline);
