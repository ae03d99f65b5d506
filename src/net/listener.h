/* Serves frames over TLS with a thread for each connection, within fixed bounds of memory and time. */
#pragma once

#include "base/text.h"
#include "server/server.h"

typedef struct {
    _Atomic uint64_t connections, accepted, refused, throttled, bytes_in, bytes_out, replies[STATUS_COUNT];
} listener_counts;

typedef struct {
    status (*handle)(void *context, const caller *from, const message *request, buf *reply);
    /* The newest roster, or NULL if there is none just now. It is called several times a second. */
    team_roster *(*roster)(void *context);
    void *context;
    size_t stranger_frame; /* the largest frame that someone outside the roster may send */
    size_t reply_bytes;    /* what to set aside for a reply */
} listener_service;

typedef struct {
    const char *address;
    const char *metrics_address; /* NULL for no Prometheus endpoint */
    size_t max_connections;
    double stall_seconds; /* how long a frame may stand still */
    /* `peer` is an address. `cause` is NULL unless the request failed. */
    void (*log)(const server_event *event, const char *peer, const char *cause);
    void (*on_request)(void *log_context, const server_event *event, const char *peer, const char *cause);
    void *log_context;
} listener_options;

/* Says "listening" in a notice, and returns after an interrupt, when every connection has ended. */
STATUS listener_run(const listener_options *options, const sign_pair *key, const listener_service *served);

typedef struct MHD_Daemon metrics;
STATUS metrics_start(const char *address, listener_counts *counts, metrics **out);
void metrics_stop(metrics *m);
DEFINE_OWNED(metrics, metrics_stop)
