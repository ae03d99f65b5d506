/* Serves frames over TLS with a thread for each connection, within fixed bounds of memory and time. */
#pragma once

#include "base/text.h"
#include "server/server.h"

typedef struct {
    status (*handle)(void *context, const caller *from, const message *request, buf *reply);
    /* The newest roster, or NULL if there is none just now. It is called several times a second. */
    team_roster *(*roster)(void *context);
    /* If set, it runs on a thread of its own once the listener is up, and returns when the operation is
     * cancelled. */
    void *(*background)(void *context);
    void *context;
    size_t stranger_frame; /* the largest frame that someone outside the roster may send */
    size_t reply_bytes;    /* what to set aside for a reply */
} listener_service;

typedef struct {
    const char *address;
    const char *metrics_address; /* NULL for no Prometheus endpoint */
    size_t max_connections;
    double stall_seconds; /* how long a frame may stand still */
    /* If set, it is called after each request, from many threads at once. `peer` is an address. `cause` is
     * NULL unless the request failed. */
    void (*on_request)(void *log_context, const server_event *event, const char *peer, const char *cause);
    void *log_context;
} listener_options;

/* Says "listening" in a notice. Once the operation is cancelled, it returns when every connection has ended.
 */
STATUS listener_run(const listener_options *options, const sign_pair *key, const listener_service *served);
