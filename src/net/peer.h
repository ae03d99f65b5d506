/* What the two halves of the listener share. listener.c decides which connections stay open, and peer.c
 * answers the requests on one of them. */
#pragma once

#include "base/idmap.h"
#include "base/threads.h"
#include "net/listener.h"
#include "net/metrics.h"
#include "net/tls.h"

/* Requests in progress hold memory from three allowances, so that no one member can take it all. */
#define MEMORY_FOR_ALL (192 * MIB)
#define MEMORY_PER_MEMBER (56 * MIB)
#define MEMORY_FOR_STRANGERS (16 * MIB)

typedef struct peer peer;

/* What one member's requests in progress hold. */
typedef struct {
    allowance memory;
    size_t busy_connections;
} member_usage;

typedef struct {
    const listener_options *options;
    const listener_service *served;
    tls_context *tls;
    listener_counts counts;
    atomic_bool stopping;

    allowance memory, stranger_memory;
    /* Requests take from `memory` in order of arrival, or small ones would pass a larger one for ever. */
    turnstile memory_queue;
    _Atomic uint64_t memory_tickets;

    pthread_mutex_t lock; /* of all below, and of the marked fields of the peers */
    VEC(peer *) peers;
    team_roster *roster;
    idmap members; /* a key to its member_usage */
    VEC(buf) spare_buffers;
} listener;

/* One connection, with the thread that serves it. */
struct peer {
    listener *owner;
    pthread_t thread;
    phrase address;
    tls link;
    uint8_t version;             /* of the protocol, in the request at hand */
    double last_progress;        /* when a progress frame was last sent */
    atomic_bool changing_roster; /* the request at hand is a PUT_ROSTER */
    atomic_bool finished;        /* the thread may be joined */

    /* Under the listener's lock: */
    int fd;                  /* -1 once it is closed */
    member_usage *member;    /* NULL for a stranger */
    uint32_t checked_roster; /* the last one in which it was looked up */
    bool busy, evicted;
    double since; /* when it connected or, for a member, last began or finished a request */
};

/* The work of a peer's thread: the handshake, and then requests until the connection ends. */
thread_work peer_serve;
/* Asks the service for its roster, and keeps it if it is newer. */
void listener_refresh_roster(listener *l);
