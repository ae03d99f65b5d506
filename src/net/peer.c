#include "net/peer.h"

#include "base/clock.h"
#include "base/operation.h"
#include "net/frame.h"
#include "net/socket.h"

#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#define SMALL_FRAME (16 * KIB)
/* What is set aside for the reply to an upload, and the least that any reply keeps until it is sent. */
#define SMALL_REPLY MIB
#define PROGRESS_EVERY_SECONDS 0.5
enum { SLOWEST_BYTES_PER_SECOND = 1000, DRAIN_SECONDS = 2, MAX_SPARE_BUFFERS = 12 };

void listener_refresh_roster(listener *l) {
    OWNED(team_roster) newest = l->served->roster(l->served->context);
    if (!newest)
        return;
    LOCK(&l->lock);
    if (!l->roster || newest->number > l->roster->number) {
        team_roster_release(&l->roster);
        l->roster = TAKE(newest);
    }
}

/* Whether the peer is a member. If so, it is given that member's usage. */
static bool recognise(peer *p) {
    listener *l = p->owner;
    LOCK(&l->lock);
    if (p->member)
        return true;
    if (!l->roster || !roster_find_key(l->roster, &p->link.peer))
        return false;
    const digest *key = (const digest *)&p->link.peer;
    p->member = idmap_get(&l->members, key);
    if (!p->member) {
        p->member = xcalloc(1, sizeof *p->member);
        p->member->memory.limit = MEMORY_PER_MEMBER;
        idmap_put(&l->members, key, p->member);
    }
    return true;
}

/* Sending. */

/* Sets the time limits for reading or writing that many bytes. */
static void allow_time(peer *p, size_t bytes) {
    p->link.patience = p->owner->options->stall_seconds;
    p->link.deadline = clock_seconds() + p->link.patience + (double)bytes / SLOWEST_BYTES_PER_SECOND;
}

static STATUS send_frame(peer *p, uint8_t type, status result, span fields) {
    uint8_t header[FRAME_HEADER];
    frame f = {.type = type, .result = result, .fields = (uint32_t)fields.n, .version = p->version};
    frame_encode(&f, header);
    allow_time(p, fields.n);
    p->owner->counts.bytes_out += FRAME_HEADER + fields.n;
    TRY(tls_write(&p->link, SPAN_OF(header)));
    TRY(tls_write(&p->link, fields));
    return tls_flush(&p->link);
}

/* For a failure, the status message is sent in place of the fields. */
static STATUS send_reply(peer *p, status result, span fields) {
    if (result == OK && fields.n > MESSAGE_MAX)
        result = failure(ERR_FAILED, "the reply is larger than the limit of 16 MiB");
    if (result == ERR_INTERRUPTED)
        result = failure(ERR_UNAVAILABLE, "the server is stopping");
    p->owner->counts.replies[result]++;
    if (result == OK)
        return send_frame(p, FRAME_REPLY, OK, fields);
    AUTO_FREE char *cause = xstrdup(status_message());
    return send_frame(p, FRAME_REPLY, result, span_text(cause));
}

/* Progress also keeps the client from timing out, and makes the server notice when the client has gone. */
static STATUS send_progress_frame(peer *p, frame_progress progress) {
    if (clock_seconds() - p->last_progress < PROGRESS_EVERY_SECONDS)
        return OK;
    p->last_progress = clock_seconds();
    SCOPED(buf) fields = {0};
    frame_progress_encode(progress, &fields);
    return send_frame(p, FRAME_PROGRESS, OK, buf_span(&fields));
}

static status send_progress(void *p, uint64_t done, uint64_t total) {
    return send_progress_frame(p, (frame_progress){.done = done, .total = total});
}

static status send_wait(void *p, const char *reason) {
    return send_progress_frame(p, (frame_progress){.reason_to_wait = span_text(reason)});
}

/* Unlike progress, this is never left out. If the client has gone, the reply will fail too. */
static void send_missed_store(void *context, const char *text) {
    peer *p = context;
    span cut = {.p = (const uint8_t *)text, .n = LESSER(strlen(text), (size_t)STATUS_MESSAGE_MAX)};
    p->last_progress = -PROGRESS_EVERY_SECONDS;
    BEST_EFFORT(send_progress_frame(p, (frame_progress){.missed_store = cut}));
}

static void log_event(void *context, const server_event *event) {
    const peer *p = context;
    if (event->result == ERR_THROTTLED)
        p->owner->counts.throttled++;
    const listener_options *options = p->owner->options;
    const char *cause = event->result == OK ? NULL : status_message();
    if (options->on_request)
        options->on_request(options->log_context, event, p->address.s, cause);
}

/* Closing with bytes unread would reset the connection, and the peer would never see the last reply. */
static void drain(int fd) {
    shutdown(fd, SHUT_WR);
    char discarded[16 * KIB];
    double end = clock_seconds() + DRAIN_SECONDS;
    while (clock_seconds() < end && socket_wait(fd, POLLIN, end) == OK)
        if (read(fd, discarded, sizeof discarded) <= 0)
            return;
}

/* Answers a frame without reading its body, after which the connection must end. */
static STATUS refuse(peer *p, status why) {
    log_event(p, &(server_event){.action = "send a request", .member = "", .vault = "", .result = why});
    TRY(send_reply(p, why, (span){0}));
    drain(p->link.fd);
    return why;
}

/* The memory of a request. */

typedef struct {
    listener *owner;
    allowance *own; /* the member's, or that of all strangers */
    size_t reserved;
    buf pooled, other; /* the larger of the body and the reply, and the smaller */
} request_memory;

static buf borrow_buffer(listener *l) {
    LOCK(&l->lock);
    if (l->spare_buffers.n == 0)
        return (buf){0};
    l->spare_buffers.n--;
    return l->spare_buffers.at[l->spare_buffers.n];
}

/* A few large buffers are kept, which saves faulting their pages in again. */
static void return_buffer(listener *l, buf *b) {
    bool worth_keeping = b->cap >= MIB && b->cap <= BATCH_MAX_BYTES + MIB;
    LOCK(&l->lock);
    if (worth_keeping && l->spare_buffers.n < MAX_SPARE_BUFFERS)
        *vec_push(&l->spare_buffers) = (buf){.p = b->p, .cap = b->cap};
    else
        buf_free(b);
}

static size_t memory_needed(const peer *p, const frame *f) {
    size_t size = frame_body_size(f);
    /* A stranger's small request gets a small reply. */
    if (!p->member && size <= SMALL_FRAME)
        return 0;
    bool has_small_reply = f->bulk && f->type != OP_PUT_WRAPPED;
    return size + (has_small_reply ? SMALL_REPLY : p->owner->served->reply_bytes);
}

/* Waits until the request's turn comes and its memory is free. */
static request_memory reserve_memory(peer *p, const frame *f) {
    listener *l = p->owner;
    request_memory memory = {.owner = l,
                             .own = p->member ? &p->member->memory : &l->stranger_memory,
                             .reserved = memory_needed(p, f)};
    if (memory.reserved) {
        allowance_take(memory.own, memory.reserved);
        turnstile_enter(&l->memory_queue, l->memory_tickets++);
        allowance_take(&l->memory, memory.reserved);
        turnstile_leave(&l->memory_queue);
    }
    memory.pooled = borrow_buffer(l);
    return memory;
}

static void shrink_reservation(request_memory *memory, size_t still_needed) {
    size_t kept = LESSER(memory->reserved, still_needed);
    allowance_give(&memory->owner->memory, memory->reserved - kept);
    allowance_give(memory->own, memory->reserved - kept);
    memory->reserved = kept;
}

static void request_memory_free(request_memory *memory) {
    buf_free(&memory->other);
    return_buffer(memory->owner, &memory->pooled);
    shrink_reservation(memory, 0);
}

/* Serving. */

static STATUS carry_out(peer *p, const frame *f, const uint8_t *body, buf *reply) {
    p->owner->counts.bytes_in += FRAME_HEADER + frame_body_size(f);
    message request = {.op = (opcode)f->type,
                       .fields = {.p = body, .n = f->fields},
                       .bulk = {.p = body + f->fields, .n = f->bulk}};
    caller from = {.key = p->link.peer,
                   .address = p->address.s,
                   .progress = send_progress,
                   .log = log_event,
                   .missed_store = send_missed_store,
                   .context = p};
    p->last_progress = clock_seconds();
    p->changing_roster = request.op == OP_PUT_ROSTER;
    const listener_service *served = p->owner->served;
    forward_waits(send_wait, p);
    status result = served->handle(served->context, &from, &request, reply);
    forward_waits(NULL, NULL);
    TRY(result);
    if (request.op == OP_PUT_ROSTER || request.op == OP_OFFER_ROSTER || request.op == OP_OFFER_PROMOTION)
        listener_refresh_roster(p->owner);
    return OK;
}

static STATUS serve_frame(peer *p, const frame *f) {
    size_t size = frame_body_size(f);
    uint8_t small_body[SMALL_FRAME];
    uint8_t *body = small_body;
    /* A small frame is read before any memory is set aside, so that a peer who stalls it holds none. */
    if (size <= SMALL_FRAME) {
        allow_time(p, size);
        TRY(tls_read(&p->link, body, size));
    }
    SCOPED(request_memory) memory = reserve_memory(p, f);
    if (size > SMALL_FRAME) {
        body = buf_extend(f->bulk ? &memory.pooled : &memory.other, size);
        allow_time(p, size);
        TRY(tls_read(&p->link, body, size));
    }

    buf *reply = f->bulk ? &memory.other : &memory.pooled;
    status outcome = carry_out(p, f, body, reply);
    shrink_reservation(&memory, size + GREATER(reply->n, SMALL_REPLY));
    status sent = send_reply(p, outcome, buf_span(reply));
    p->changing_roster = false;
    return sent;
}

/* Fails if the connection must end. */
static STATUS serve_request(peer *p) {
    uint8_t header[FRAME_HEADER];
    allow_time(p, 0);
    TRY(tls_read(&p->link, header, sizeof header));
    frame f;
    status decoded = frame_decode(header, &f);
    if (decoded != OK)
        return refuse(p, decoded);
    p->version = f.version;
    if (!p->member && frame_body_size(&f) > p->owner->served->stranger_frame)
        return refuse(p,
                      failure(ERR_DENIED, "access denied: this identity is not a member of the repository"));
    return serve_frame(p, &f);
}

/* A busy connection never gives way to a new one, so a member may keep only three quarters of them busy.
 * False if this request would be one too many. */
static bool begin_request(peer *p) {
    listener *l = p->owner;
    size_t max_busy = GREATER(l->options->max_connections * 3 / 4, 1);
    LOCK(&l->lock);
    if (p->member) {
        if (p->member->busy_connections >= max_busy) {
            l->counts.refused++;
            return false;
        }
        p->member->busy_connections++;
        p->since = clock_seconds();
    }
    p->busy = true;
    return true;
}

static void end_request(peer *p) {
    LOCK(&p->owner->lock);
    if (p->member) {
        p->member->busy_connections--;
        p->since = clock_seconds();
    }
    p->busy = false;
}

static void serve_requests(peer *p) {
    recognise(p);
    status result = OK;
    while (result == OK && !is_cancelled()) {
        if (!tls_readable(&p->link, 1))
            continue;
        /* A stranger may have joined in a roster that the listener has yet to see. */
        if (!recognise(p)) {
            listener_refresh_roster(p->owner);
            recognise(p);
        }
        if (!begin_request(p))
            return;
        result = serve_request(p);
        end_request(p);
    }
}

void *peer_serve(void *context) {
    peer *p = context;
    if (tls_start(p->owner->tls, p->fd, true, &p->link) == OK)
        serve_requests(p);
    LOCK(&p->owner->lock);
    tls_free(&p->link);
    p->fd = -1;
    p->finished = true;
    return NULL;
}
