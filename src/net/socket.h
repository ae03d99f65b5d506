/* TCP, by HOST:PORT or [IPV6]:PORT. Sockets are non-blocking. */
#pragma once

#include "base/text.h"
#include "os/tcp.h"

/* ERR_USAGE with the form that is expected. */
STATUS check_address(const char *address);
/* ERR_UNAVAILABLE if nothing answers in time. */
STATUS socket_connect(const char *address, double seconds, int *fd);
STATUS socket_listen(const char *address, int *fd);
/* The socket's own address, or its peer's. */
phrase socket_name(int fd, bool peer);
