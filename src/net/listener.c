#include "net/listener.h"

#include "base/file.h"
#include "base/idmap.h"
#include "base/report.h"
#include "base/threads.h"
#include "net/frame.h"
#include "net/socket.h"
#include "net/tls.h"

#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

/* Requests in progress hold memory from three allowances, so that no one member can take it all. */
#define MEMORY_FOR_ALL (256 * MIB)
#define MEMORY_PER_MEMBER (72 * MIB)
#define MEMORY_FOR_STRANGERS (16 * MIB)
#define SMALL_FRAME (16 * KIB)
enum { IDLE_SECONDS = 300, STRANGER_SECONDS = 30, SLOWEST_BYTES_PER_SECOND = 1000, SPARE_BUFFERS = 12 };

typedef struct peer peer;

typedef struct {
    const listener_options *options;
    const listener_service *served;
    tls_context *context;
    listener_counts counts;
    allowance memory, strangers;
    pthread_mutex_t lock; /* of all below, and of the peers' `fd`, `known`, `busy` and `since` */
    VEC(peer *) peers;
    roster *people;
    idmap members; /* a key to its allowance */
    VEC(buf) spare;
} listener;

struct peer {
    listener *owner;
    pthread_t thread;
    int fd; /* -1 once it is closed */
    tls link;
    phrase address;
    bool known, busy, evicted;
    atomic_bool finished;
    double since, last_progress;
};

static void refresh_roster(listener *l) {
    roster *people = l->served->people(l->served->context);
    LOCK(&l->lock);
    if (people) {
        roster_release(&l->people);
        l->people = people;
    }
}

/* NULL for a stranger. */
static allowance *allowance_of(peer *p) {
    listener *l = p->owner;
    LOCK(&l->lock);
    if (!l->people || !roster_find_key(l->people, &p->link.peer))
        return NULL;
    const digest *key = (const digest *)&p->link.peer;
    allowance *own = idmap_get(&l->members, key);
    if (!own) {
        idmap_put(&l->members, key, own = xcalloc(1, sizeof *own));
        own->limit = MEMORY_PER_MEMBER;
    }
    p->known = true;
    return own;
}

static buf borrow_buffer(listener *l) {
    LOCK(&l->lock);
    return l->spare.n ? l->spare.at[--l->spare.n] : (buf){0};
}

/* A few large buffers are kept, which saves faulting their pages in again. */
static void return_buffer(listener *l, buf *b) {
    LOCK(&l->lock);
    if (l->spare.n < SPARE_BUFFERS && b->cap >= MIB && b->cap <= BATCH_MAX_BYTES + MIB)
        *vec_push(&l->spare) = (buf){b->p, 0, b->cap};
    else
        buf_free(b);
}

static void allow_time(peer *p, size_t bytes) {
    p->link.patience = p->owner->options->stall_seconds;
    p->link.deadline = clock_seconds() + p->link.patience + (double)bytes / SLOWEST_BYTES_PER_SECOND;
}

static STATUS send_frame(peer *p, uint8_t type, status result, span fields) {
    uint8_t header[FRAME_HEADER];
    frame_encode(&(frame){type, result, (uint32_t)fields.n}, header);
    allow_time(p, fields.n);
    p->owner->counts.bytes_out += FRAME_HEADER + fields.n;
    TRY(tls_write(&p->link, SPAN_OF(header)));
    TRY(tls_write(&p->link, fields));
    return tls_flush(&p->link);
}

static STATUS send_reply(peer *p, status result, span fields) {
    if (result == OK && fields.n > MESSAGE_MAX)
        result = failure(ERR_FAILED, "the reply is larger than the limit of 16 MiB");
    if (result == ERR_INTERRUPTED)
        result = failure(ERR_UNAVAILABLE, "the server is stopping");
    p->owner->counts.replies[result]++;
    AUTO_FREE char *cause = xstrdup(result == OK ? "" : status_message());
    return send_frame(p, FRAME_REPLY, result, result == OK ? fields : span_text(cause));
}

/* It also keeps the client waiting, and notices when the client has gone. */
static status send_progress(void *context, uint64_t done, uint64_t total) {
    peer *p = context;
    if (clock_seconds() - p->last_progress < 0.5)
        return OK;
    p->last_progress = clock_seconds();
    SCOPED(buf) fields = {0};
    buf_u64(&fields, done);
    buf_u64(&fields, total);
    return send_frame(p, FRAME_PROGRESS, OK, buf_span(&fields));
}

static void log_event(void *context, const server_event *event) {
    const peer *p = context;
    p->owner->options->log(event, p->address.s, event->result == OK ? NULL : status_message());
}

/* Closing with bytes unread would reset the connection, and the peer would never see the reason. */
static STATUS refuse(peer *p, status why) {
    log_event(p, &(server_event){"send a request", "", "", false, why});
    TRY(send_reply(p, why, (span){0}));
    shutdown(p->link.fd, SHUT_WR);
    char sink[16 * KIB];
    for (double end = clock_seconds() + 2;
         clock_seconds() < end && socket_wait(p->link.fd, POLLIN, end) == OK;)
        if (read(p->link.fd, sink, sizeof sink) <= 0)
            break;
    return why;
}

static STATUS carry_out(peer *p, const frame *f, const uint8_t *small, buf *large, buf *reply) {
    size_t size = (size_t)f->fields + f->bulk;
    allow_time(p, size);
    if (!small)
        TRY(tls_read(&p->link, buf_extend(large, size), size));
    p->owner->counts.bytes_in += FRAME_HEADER + size;
    const uint8_t *bytes = small ? small : large->p;
    message request = {(operation)f->type, {bytes, f->fields}, {bytes + f->fields, f->bulk}};
    p->last_progress = clock_seconds();
    const listener_service *served = p->owner->served;
    status result = served->handle(served->context, &(caller){p->link.peer, send_progress, log_event, p},
                                   &request, reply);
    if (result == OK && (request.op == OP_PUT_ROSTER || request.op == OP_OFFER_ROSTER))
        refresh_roster(p->owner);
    return send_reply(p, result, buf_span(reply));
}

static STATUS serve_request(peer *p) {
    listener *l = p->owner;
    uint8_t header[FRAME_HEADER], small[SMALL_FRAME];
    frame f;
    allow_time(p, 0);
    TRY(tls_read(&p->link, header, sizeof header));
    status result = frame_decode(header, &f);
    if (result != OK)
        return refuse(p, result);
    size_t size = (size_t)f.fields + f.bulk;
    allowance *own = allowance_of(p);
    if (!own) {
        refresh_roster(l);
        own = allowance_of(p);
    }
    if (!own && size > l->served->stranger_frame)
        return refuse(p,
                      failure(ERR_DENIED, "access denied: this identity is not a member of the repository"));
    bool is_small = size <= sizeof small;
    if (is_small)
        TRY(tls_read(&p->link, small, size));
    size_t cost = size + (f.bulk ? MIB : l->served->reply_bytes);
    bool charged = own || !is_small;
    own = own ? own : &l->strangers;
    if (charged) {
        allowance_take(own, cost);
        allowance_take(&l->memory, cost);
    }
    buf pooled = borrow_buffer(l), other = {0};
    result = carry_out(p, &f, is_small ? small : NULL, f.bulk ? &pooled : &other, f.bulk ? &other : &pooled);
    buf_free(&other);
    return_buffer(l, &pooled);
    if (charged) {
        allowance_give(&l->memory, cost);
        allowance_give(own, cost);
    }
    return result;
}

static void set_busy(peer *p, bool busy) {
    LOCK(&p->owner->lock);
    p->busy = busy;
    p->since = p->known ? clock_seconds() : p->since;
}

static void *serve_peer(void *context) {
    peer *p = context;
    status result = tls_start(p->owner->context, p->fd, true, &p->link);
    if (result == OK)
        allowance_of(p);
    while (result == OK && check_interrupt() == OK) {
        if (!tls_readable(&p->link, 1))
            continue;
        set_busy(p, true);
        result = serve_request(p);
        set_busy(p, false);
    }
    LOCK(&p->owner->lock);
    tls_free(&p->link);
    p->fd = -1;
    p->finished = true;
    return NULL;
}

static void evict(peer *p) {
    if (p->fd >= 0 && !p->evicted)
        shutdown(p->fd, SHUT_RDWR);
    p->evicted = true;
}

/* Ends the connections of revoked members, those that idle for long, and at a stop all that are idle. */
static size_t tend_peers(listener *l, bool roster_changed) {
    LOCK(&l->lock);
    size_t kept = 0;
    vec_each (slot, &l->peers) {
        peer *p = *slot;
        if (p->finished) {
            pthread_join(p->thread, NULL);
            free(p);
            continue;
        }
        double age = clock_seconds() - p->since;
        bool revoked = p->known && roster_changed && !roster_find_key(l->people, &p->link.peer);
        if (revoked || (!p->known && age > STRANGER_SECONDS) || (!p->busy && age > IDLE_SECONDS) ||
            (!p->busy && interrupt_requested))
            evict(p);
        l->peers.at[kept++] = p;
    }
    return l->counts.connections = l->peers.n = kept;
}

/* At the limit the oldest stranger gives way, or else the connection that has idled longest. */
static bool make_room(listener *l) {
    size_t open = 0;
    peer *victim = NULL;
    vec_each (slot, &l->peers) {
        peer *p = *slot;
        if (p->evicted || p->finished)
            continue;
        open++;
        bool expendable = (!p->known || !p->busy) && clock_seconds() - p->since > 1;
        if (expendable &&
            (!victim || p->known < victim->known || (p->known == victim->known && p->since < victim->since)))
            victim = p;
    }
    if (open >= l->options->max_connections && victim)
        evict(victim);
    return l->peers.n < 2 * l->options->max_connections && (open < l->options->max_connections || victim);
}

static void admit(listener *l, int fd) {
    socket_tune(fd);
    peer *p = xcalloc(1, sizeof *p);
    *p = (peer){l, .fd = fd, .address = socket_name(fd, true), .since = clock_seconds()};
    LOCK(&l->lock);
    if (make_room(l) && pthread_create(&p->thread, NULL, serve_peer, p) == 0) {
        vec_add(&l->peers, p);
        l->counts.accepted++;
        return;
    }
    l->counts.refused++;
    close(fd);
    free(p);
}

static void *watch_roster(void *context) {
    while (pause_for(0.25) == OK)
        refresh_roster(context);
    return NULL;
}

static uint32_t roster_number(listener *l) {
    LOCK(&l->lock);
    return l->people ? l->people->number : 0;
}

static void listener_free(listener *l) {
    for (size_t i = 0; i < l->members.cap; i++)
        free(l->members.slots[i].value);
    vec_each (b, &l->spare)
        buf_free(b);
    idmap_free(&l->members);
    free(l->spare.at);
    free(l->peers.at);
    roster_release(&l->people);
    tls_context_release(&l->context);
}

status listener_run(const listener_options *options, const sign_pair *key, const listener_service *served) {
    SCOPED(listener) l = {options, served, .memory.limit = MEMORY_FOR_ALL,
                          .strangers.limit = MEMORY_FOR_STRANGERS};
    OWNED(metrics) endpoint = NULL;
    AUTO_CLOSE int door = -1;
    TRY(tls_context_new(key, &l.context));
    TRY(socket_listen(options->address, &door));
    if (options->metrics_address)
        TRY(metrics_start(options->metrics_address, &l.counts, &endpoint));
    refresh_roster(&l);
    crew watcher = {0};
    crew_start(&watcher, 1, watch_roster, &l);
    notice(NOTICE_INFO, "listening on %s", socket_name(door, false).s);
    for (uint32_t seen = 0; !interrupt_requested;) {
        if (socket_wait(door, POLLIN, clock_seconds() + 0.1) == OK) {
            int fd = accept4(door, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
            if (fd >= 0)
                admit(&l, fd);
            else
                poll(NULL, 0, 10);
        }
        uint32_t number = roster_number(&l);
        tend_peers(&l, number != seen);
        seen = number;
    }
    shutdown(door, SHUT_RDWR);
    while (tend_peers(&l, false))
        poll(NULL, 0, 10);
    crew_join(&watcher);
    notice(NOTICE_INFO, "stopped");
    return OK;
}
