#include "net/listener.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/idmap.h"
#include "base/operation.h"
#include "base/threads.h"
#include "net/frame.h"
#include "net/socket.h"
#include "net/tls.h"

#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

/* Requests in progress hold memory from three allowances, so that no one member can take it all. */
#define MEMORY_FOR_ALL (192 * MIB)
#define MEMORY_PER_MEMBER (56 * MIB)
#define MEMORY_FOR_STRANGERS (16 * MIB)
#define SMALL_FRAME (16 * KIB)
enum { IDLE_SECONDS = 300, STRANGER_SECONDS = 30, SLOWEST_BYTES_PER_SECOND = 1000, SPARE_BUFFERS = 12 };

typedef struct peer peer;

/* What one member's requests in progress hold. */
typedef struct {
    allowance memory;
    size_t connections;
} share;

typedef struct {
    const listener_options *options;
    const listener_service *served;
    tls_context *context;
    listener_counts counts;
    allowance memory, strangers;
    turnstile line; /* for `memory`, or small requests would pass a larger one for ever */
    _Atomic uint64_t tickets;
    pthread_mutex_t lock; /* of all below, and of the peers' `fd`, `member`, `busy` and `since` */
    VEC(peer *) peers;
    team_roster *roster;
    idmap members; /* a key to its share */
    VEC(buf) spare;
} listener;

struct peer {
    listener *owner;
    pthread_t thread;
    int fd; /* -1 once it is closed */
    tls link;
    phrase address;
    share *member;    /* NULL for a stranger */
    uint32_t checked; /* the last roster in which it was looked up */
    bool busy, evicted;
    atomic_bool amending, finished;
    double since, last_progress;
};

static void refresh_roster(listener *l) {
    team_roster *roster = l->served->roster(l->served->context);
    LOCK(&l->lock);
    bool newer = roster && (!l->roster || roster->number > l->roster->number);
    team_roster_release(newer ? &l->roster : &roster);
    if (newer)
        l->roster = roster;
}

static bool recognise(peer *p) {
    listener *l = p->owner;
    LOCK(&l->lock);
    if (p->member || !l->roster || !roster_find_key(l->roster, &p->link.peer))
        return p->member;
    const digest *key = (const digest *)&p->link.peer;
    p->member = idmap_get(&l->members, key);
    if (!p->member) {
        idmap_put(&l->members, key, p->member = xcalloc(1, sizeof *p->member));
        p->member->memory.limit = MEMORY_PER_MEMBER;
    }
    return true;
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
    p->owner->counts.throttled += event->result == ERR_THROTTLED;
    const listener_options *options = p->owner->options;
    const char *cause = event->result == OK ? NULL : status_message();
    if (options->log)
        options->log(event, p->address.s, cause);
    if (options->on_request)
        options->on_request(options->log_context, event, p->address.s, cause);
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

static STATUS carry_out(peer *p, const frame *f, const uint8_t *bytes, buf *reply) {
    p->owner->counts.bytes_in += FRAME_HEADER + f->fields + f->bulk;
    message request = {(opcode)f->type, {bytes, f->fields}, {bytes + f->fields, f->bulk}};
    p->last_progress = clock_seconds();
    const listener_service *served = p->owner->served;
    p->amending = request.op == OP_PUT_ROSTER;
    status result = served->handle(served->context, &(caller){p->link.peer, send_progress, log_event, p},
                                   &request, reply);
    if (result == OK && (request.op == OP_PUT_ROSTER || request.op == OP_OFFER_ROSTER))
        refresh_roster(p->owner);
    return result;
}

static void reserve(listener *l, allowance *own, size_t bytes) {
    if (bytes) {
        allowance_take(own, bytes);
        turnstile_enter(&l->line, l->tickets++);
        allowance_take(&l->memory, bytes);
        turnstile_leave(&l->line);
    }
}

static void release(listener *l, allowance *own, size_t bytes) {
    allowance_give(&l->memory, bytes);
    allowance_give(own, bytes);
}

/* A small frame is read before any memory is set aside, so that stalling it costs nothing. */
static STATUS serve_frame(peer *p, const frame *f) {
    listener *l = p->owner;
    uint8_t small[SMALL_FRAME];
    size_t size = (size_t)f->fields + f->bulk;
    bool is_small = size <= sizeof small;
    allow_time(p, size);
    if (is_small)
        TRY(tls_read(&p->link, small, size));
    allowance *own = p->member ? &p->member->memory : &l->strangers;
    size_t cost = is_small && !p->member ? 0 : size + (f->bulk ? MIB : l->served->reply_bytes);
    reserve(l, own, cost);
    buf pooled = borrow_buffer(l), other = {0};
    buf *body = f->bulk ? &pooled : &other, *reply = f->bulk ? &other : &pooled;
    allow_time(p, size);
    status result = is_small ? OK : tls_read(&p->link, buf_extend(body, size), size);
    if (result == OK) {
        status outcome = carry_out(p, f, is_small ? small : body->p, reply);
        size_t unused = cost - LESSER(cost, size + GREATER(reply->n, MIB));
        release(l, own, unused);
        cost -= unused;
        result = send_reply(p, outcome, buf_span(reply));
    }
    p->amending = false;
    buf_free(&other);
    return_buffer(l, &pooled);
    release(l, own, cost);
    return result;
}

static STATUS serve_request(peer *p) {
    uint8_t header[FRAME_HEADER];
    frame f;
    allow_time(p, 0);
    TRY(tls_read(&p->link, header, sizeof header));
    status result = frame_decode(header, &f);
    if (result != OK)
        return refuse(p, result);
    if (!p->member && (size_t)f.fields + f.bulk > p->owner->served->stranger_frame)
        return refuse(p,
                      failure(ERR_DENIED, "access denied: this identity is not a member of the repository"));
    return serve_frame(p, &f);
}

/* A busy connection never gives way to a new one, so no member may keep all of them busy. */
static bool set_busy(peer *p, bool busy) {
    listener *l = p->owner;
    LOCK(&l->lock);
    if (p->member) {
        if (busy && p->member->connections >= GREATER(l->options->max_connections * 3 / 4, 1)) {
            l->counts.refused++;
            return false;
        }
        p->member->connections = busy ? p->member->connections + 1 : p->member->connections - 1;
        p->since = clock_seconds();
    }
    p->busy = busy;
    return true;
}

static void *serve_peer(void *context) {
    peer *p = context;
    status result = tls_start(p->owner->context, p->fd, true, &p->link);
    if (result == OK)
        recognise(p);
    while (result == OK && check_cancelled() == OK) {
        if (!tls_readable(&p->link, 1))
            continue;
        if (!recognise(p)) {
            refresh_roster(p->owner);
            recognise(p);
        }
        if (!set_busy(p, true))
            break;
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

/* An admin who replaces their own keys must still get the reply. */
static bool was_revoked(const listener *l, peer *p) {
    if (!p->member || p->amending || p->checked == l->roster->number)
        return false;
    p->checked = l->roster->number;
    return !roster_find_key(l->roster, &p->link.peer);
}

/* Ends the connections of revoked members, those that idle for long, and at a stop all that are idle. */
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
        double age = clock_seconds() - p->since;
        if (was_revoked(l, p) || (!p->member && age > STRANGER_SECONDS) || (!p->busy && age > IDLE_SECONDS) ||
            (!p->busy && is_cancelled()))
            evict(p);
        l->peers.at[kept++] = p;
    }
    l->counts.connections = l->peers.n = kept;
    return kept;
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
        bool expendable = (!p->member || !p->busy) && clock_seconds() - p->since > 1;
        if (expendable &&
            (!victim || (!p->member == !victim->member ? p->since < victim->since : !p->member)))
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
    if (make_room(l) && thread_start(&p->thread, serve_peer, p) == OK) {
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

static void listener_free(listener *l) {
    for (size_t i = 0; i < l->members.cap; i++)
        free(l->members.slots[i].value);
    vec_each (b, &l->spare)
        buf_free(b);
    idmap_free(&l->members);
    free(l->spare.at);
    free(l->peers.at);
    team_roster_release(&l->roster);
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
    thread_group watcher = {0};
    thread_group_start(&watcher, 1, watch_roster, &l);
    notice(NOTICE_INFO, "listening on %s", socket_name(door, false).s);
    while (!is_cancelled()) {
        if (socket_wait(door, POLLIN, clock_seconds() + 0.1) == OK) {
            int fd = accept4(door, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
            if (fd >= 0)
                admit(&l, fd);
            else
                poll(NULL, 0, 10);
        }
        tend_peers(&l);
    }
    shutdown(door, SHUT_RDWR);
    while (tend_peers(&l))
        poll(NULL, 0, 10);
    thread_group_join(&watcher);
    notice(NOTICE_INFO, "stopped");
    return OK;
}
