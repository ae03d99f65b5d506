/* The way to an SSH server: TCP, or the program that ProxyCommand or ProxyJump stands for. */
#pragma once

#include "store/ssh/settings.h"

#include <sys/types.h>

/* Zero it. */
typedef struct {
    pid_t proxy;      /* 0 if there is none */
    int proxy_errors; /* a file with its standard error */
} route;

/* The caller closes the socket, and then the route. */
STATUS route_open(route *r, const host_settings *settings, int *socket);
/* Adds what the proxy has complained of to status_message(). */
void route_explain_failure(const route *r);
void route_close(route *r);
