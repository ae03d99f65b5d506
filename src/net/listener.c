#include "net/listener.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "net/peer.h"
#include "net/socket.h"
#include "os/sockets.h"

#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

enum { IDLE_SECONDS = 300, STRANGER_SECONDS = 30 };
/* A connection is not evicted for room this soon after it opens or finishes a request. */
enum { GRACE_SECONDS = 1 };
#define TEND_EVERY_SECONDS 0.1
#define ROSTER_EVERY_SECONDS 0.25

/* Unlike pause_for, this also waits after the operation is cancelled. */
static void pause_briefly(void) {
    poll(NULL, 0, 10);
}

/* The peer's thread finds the connection closed, and finishes. The caller holds the lock. */
static void evict(peer *p) {
    if (p->fd >= 0 && !p->evicted)
        shutdown(p->fd, SHUT_RDWR);
    p->evicted = true;
}

/* Looks a member up once in each new roster. */
static bool was_revoked(const listener *l, peer *p) {
    if (!p->member || p->checked_roster == l->roster->number)
        return false;
    /* An admin who replaces their own keys must still get the reply. */
    if (p->changing_roster)
        return false;
    p->checked_roster = l->roster->number;
    return !roster_find_key(l->roster, &p->link.peer);
}

static bool must_close(const listener *l, peer *p) {
    double age = clock_seconds() - p->since;
    if (was_revoked(l, p))
        return true;
    if (!p->member && age > STRANGER_SECONDS)
        return true;
    return !p->busy && (age > IDLE_SECONDS || is_cancelled());
}

/* Frees the peers that have finished, and evicts those that must close. Returns how many are left. */
static size_t tend_peers(listener *l) {
    LOCK(&l->lock);
    size_t kept = 0;
    vec_each (slot, &l->peers) {
        peer *p = *slot;
        if (p->finished) {
            pthread_join(p->thread, NULL);
            free(p);
            continue;
        }
        if (must_close(l, p))
            evict(p);
        l->peers.at[kept++] = p;
    }
    l->peers.n = kept;
    l->counts.connections = kept;
    return kept;
}

static bool is_open(const peer *p) {
    return !p->evicted && !p->finished;
}

static size_t count_open(const listener *l) {
    size_t count = 0;
    vec_each (slot, &l->peers)
        if (is_open(*slot))
            count++;
    return count;
}

static bool may_give_way(const peer *p) {
    bool is_busy_member = p->member && p->busy;
    return is_open(p) && !is_busy_member && clock_seconds() - p->since > GRACE_SECONDS;
}

/* Strangers give way before members, and among either the one that has waited longest. */
static bool gives_way_before(const peer *a, const peer *b) {
    bool a_is_stranger = !a->member;
    bool b_is_stranger = !b->member;
    if (a_is_stranger != b_is_stranger)
        return a_is_stranger;
    return a->since < b->since;
}

/* NULL if no connection can give way. */
static peer *choose_victim(const listener *l) {
    peer *victim = NULL;
    vec_each (slot, &l->peers) {
        peer *p = *slot;
        if (may_give_way(p) && (!victim || gives_way_before(p, victim)))
            victim = p;
    }
    return victim;
}

/* Whether there is room for one more connection, after evicting another if need be. */
static bool make_room(listener *l) {
    size_t limit = l->options->max_connections;
    if (count_open(l) >= limit) {
        peer *victim = choose_victim(l);
        if (!victim)
            return false;
        evict(victim);
    }
    /* The threads of evicted peers take a while to finish, so their number has a bound too. */
    return l->peers.n < 2 * limit;
}

static void admit(listener *l, int fd) {
    socket_tune(fd);
    peer *p = xcalloc(1, sizeof *p);
    *p = (peer){.owner = l, .fd = fd, .address = socket_name(fd, true), .since = clock_seconds()};
    LOCK(&l->lock);
    if (make_room(l) && thread_start(&p->thread, peer_serve, p) == OK) {
        vec_add(&l->peers, p);
        l->counts.accepted++;
        return;
    }
    l->counts.refused++;
    close(fd);
    free(p);
}

static void accept_until_cancelled(listener *l, int listening) {
    while (!is_cancelled()) {
        if (socket_wait(listening, POLLIN, clock_seconds() + TEND_EVERY_SECONDS) == OK) {
            int fd = stream_socket_accept(listening);
            /* Without a free descriptor the socket stays readable, and the loop would spin. */
            if (fd < 0)
                pause_briefly();
            else
                admit(l, fd);
        }
        tend_peers(l);
    }
    shutdown(listening, SHUT_RDWR);
    while (tend_peers(l) > 0)
        pause_briefly();
}

static void *watch_roster(void *context) {
    listener *l = context;
    while (pause_for(ROSTER_EVERY_SECONDS) == OK && !l->stopping)
        listener_refresh_roster(l);
    return NULL;
}

/* The service's thread comes last, because nothing but cancelling the operation stops it. */
static STATUS start_threads(listener *l, thread_group *threads) {
    TRY(thread_group_start(threads, 1, watch_roster, l));
    if (l->served->background)
        TRY(thread_group_start(threads, 1, l->served->background, l->served->context));
    return OK;
}

static void listener_free(listener *l) {
    for (size_t i = 0; i < l->members.cap; i++)
        free(l->members.slots[i].value);
    vec_each (b, &l->spare_buffers)
        buf_free(b);
    idmap_free(&l->members);
    free(l->spare_buffers.at);
    free(l->peers.at);
    team_roster_release(&l->roster);
    tls_context_release(&l->tls);
}

status listener_run(const listener_options *options, const sign_pair *key, const listener_service *served) {
    SCOPED(listener) l = {.options = options,
                          .served = served,
                          .memory.limit = MEMORY_FOR_ALL,
                          .stranger_memory.limit = MEMORY_FOR_STRANGERS};
    OWNED(metrics) endpoint = NULL;
    AUTO_CLOSE int listening = -1;
    TRY(tls_context_new(key, &l.tls));
    TRY(socket_listen(options->address, &listening));
    if (options->metrics_address)
        TRY(metrics_start(options->metrics_address, &l.counts, &endpoint));
    listener_refresh_roster(&l);

    thread_group threads = {0};
    status started = start_threads(&l, &threads);
    if (started == OK) {
        notice(NOTICE_INFO, "listening on %s", socket_name(listening, false).s);
        accept_until_cancelled(&l, listening);
    }
    l.stopping = true;
    thread_group_join(&threads);
    TRY(started);
    notice(NOTICE_INFO, "stopped");
    return OK;
}
