#include "net/remote.h"

#include "base/clock.h"
#include "base/operation.h"
#include "base/threads.h"
#include "base/throttle.h"
#include "net/answer.h"
#include "net/socket.h"
#include "net/tls.h"

enum {
    CONNECT_SECONDS = 5,
    SERVER_SILENCE_SECONDS = 120,
    KEYD_SILENCE_SECONDS = 20,
    FIRST_CONTACT_SECONDS = 10, /* for which servers are tried if none has ever answered */
    AVOID_SECONDS = 10,         /* for which an address that failed is passed over */
};

/* One of the service's addresses. */
typedef struct {
    char *address;
    double failed_at; /* 0 if it never has */
    bool is_impostor; /* whoever answers there is not in the roster as this kind of service */
    /* The key that answered GET_ROSTERS there, if it has yet to be found in a roster. */
    bool has_unverified_key;
    sign_public unverified_key;
} endpoint;

typedef struct {
    tls link;
    size_t endpoint;
    bool cut_short; /* the request was not sent whole */
} connection;

typedef struct {
    service base;
    tls_context *context;
    member_kind kind;
    throttle uploads;
    pthread_mutex_t sending; /* held while a request is sent under an upload limit */

    pthread_mutex_t lock; /* of all below */
    VEC(endpoint) endpoints;
    size_t next_endpoint;
    VEC(connection) idle;
    team_roster *roster;
    bool ever_answered;
    double first_failed_at;
} remote;

static void connection_free(connection *c) {
    tls_free(&c->link);
}

static STATUS check_peer(const remote *r, const sign_public *key, const char *address) {
    const member *m = r->roster ? roster_find_key(r->roster, key) : NULL;
    if (m && m->kind == r->kind)
        return OK;
    return failure(ERR_DENIED, "refusing to talk to %s: it is not a %s in this repository's roster", address,
                   r->kind == MEMBER_KEYD ? "key manager" : "server");
}

static bool all_are_impostors(const remote *r) {
    vec_each (e, &r->endpoints)
        if (!e->is_impostor)
            return false;
    return true;
}

/* An address where someone else answers counts as down, so long as there is another to try. */
static STATUS verify_endpoint(const remote *r, endpoint *e, const sign_public *key) {
    e->is_impostor = check_peer(r, key, e->address) != OK;
    if (!e->is_impostor)
        return OK;
    e->failed_at = clock_seconds();
    return all_are_impostors(r) ? ERR_DENIED : ERR_UNAVAILABLE;
}

/* An unknown peer may be asked for rosters, which prove themselves. remote_trust then looks it up in them. */
static STATUS check_may_send(remote *r, const connection *c, opcode op) {
    LOCK(&r->lock);
    endpoint *e = &r->endpoints.at[c->endpoint];
    if (op == OP_GET_ROSTERS && check_peer(r, &c->link.peer, e->address) != OK) {
        e->has_unverified_key = true;
        e->unverified_key = c->link.peer;
        return OK;
    }
    return verify_endpoint(r, e, &c->link.peer);
}

static status remote_trust(service *s, team_roster *roster) {
    remote *r = (remote *)s;
    LOCK(&r->lock);
    team_roster_release(&r->roster);
    r->roster = roster_keep(roster);
    vec_each (e, &r->endpoints) {
        if (e->has_unverified_key && verify_endpoint(r, e, &e->unverified_key) == ERR_DENIED)
            return ERR_DENIED;
        e->has_unverified_key = false;
    }
    return OK;
}

static bool failed_lately(const endpoint *e) {
    return e->failed_at > 0 && clock_seconds() - e->failed_at <= AVOID_SECONDS;
}

/* Takes the endpoints in turn, and passes over those that failed lately. If all did, it takes the one that
 * failed longest ago. */
static size_t choose_endpoint(remote *r) {
    LOCK(&r->lock);
    const endpoint *all = r->endpoints.at;
    size_t best = r->next_endpoint % r->endpoints.n;
    for (size_t tried = 0; tried < r->endpoints.n; tried++) {
        size_t candidate = r->next_endpoint % r->endpoints.n;
        r->next_endpoint++;
        if (!failed_lately(&all[candidate]))
            return candidate;
        if (all[candidate].failed_at < all[best].failed_at)
            best = candidate;
    }
    return best;
}

static STATUS new_connection(remote *r, connection *c) {
    c->endpoint = choose_endpoint(r);
    int fd = -1;
    TRY(socket_connect(r->endpoints.at[c->endpoint].address, CONNECT_SECONDS, &fd));
    TRY(tls_start(r->context, fd, false, &c->link));
    c->link.patience = r->kind == MEMBER_KEYD ? KEYD_SILENCE_SECONDS : SERVER_SILENCE_SECONDS;
    return OK;
}

/* Takes over the connection. The caller holds the lock. */
static void keep_idle(remote *r, connection *c) {
    vec_add(&r->idle, *c);
    *c = (connection){0};
}

/* The peer is checked later, when a call takes the connection. */
static void remote_connect(service *s) {
    remote *r = (remote *)s;
    SCOPED(connection) c = {0};
    status result = new_connection(r, &c);
    LOCK(&r->lock);
    if (result == OK)
        keep_idle(r, &c);
    else
        r->endpoints.at[c.endpoint].failed_at = clock_seconds();
}

/* False if there is none that can still be used. */
static bool take_idle_connection(remote *r, connection *c) {
    LOCK(&r->lock);
    while (r->idle.n) {
        r->idle.n--;
        *c = r->idle.at[r->idle.n];
        /* An idle connection has something to read only if it was closed. */
        if (!r->endpoints.at[c->endpoint].is_impostor && !tls_readable(&c->link, 0))
            return true;
        connection_free(c);
    }
    return false;
}

static STATUS send_slowly(remote *r, tls *link, span data) {
    size_t step = throttle_step(&r->uploads);
    for (size_t at = 0; at < data.n; at += step) {
        span part = {.p = data.p + at, .n = LESSER(step, data.n - at)};
        TRY(throttle_wait(&r->uploads, part.n));
        if (tls_readable(link, 0))
            return failure(ERR_UNAVAILABLE, "the connection was closed");
        TRY(tls_write(link, part));
        TRY(tls_flush(link));
    }
    return OK;
}

static STATUS send_bytes(remote *r, tls *link, span data) {
    if (r->uploads.rate)
        return send_slowly(r, link, data);
    return tls_write(link, data);
}

static STATUS send_frame(remote *r, tls *link, const message *m) {
    uint8_t header[FRAME_HEADER];
    frame f = {.type = (uint8_t)m->op, .fields = (uint32_t)m->fields.n, .bulk = (uint32_t)m->bulk.n};
    frame_encode(&f, header);
    TRY(tls_write(link, SPAN_OF(header)));
    TRY(send_bytes(r, link, m->fields));
    TRY(send_bytes(r, link, m->bulk));
    return tls_flush(link);
}

static STATUS connect_and_send(remote *r, connection *c, const message *m) {
    if (!take_idle_connection(r, c))
        TRY(new_connection(r, c));
    TRY(check_may_send(r, c, m->op));
    status result = send_frame(r, &c->link, m);
    /* A peer that refuses a frame says why without waiting for its end. */
    c->cut_short = result == ERR_UNAVAILABLE && tls_readable(&c->link, 0);
    return c->cut_short ? OK : result;
}

/* Under a limit, frames go one after another, so that none is slow enough for the server to give up on it. */
static STATUS send_request(remote *r, connection *c, const message *m) {
    if (!r->uploads.rate)
        return connect_and_send(r, c, m);
    LOCK(&r->sending);
    return connect_and_send(r, c, m);
}

static status read_from_link(void *context, void *out, size_t size) {
    tls *link = context;
    if (link->deadline > 0 && clock_seconds() > link->deadline)
        return failure(ERR_UNAVAILABLE, "timed out");
    return tls_read(link, out, size);
}

/* A key manager has no long work to do, so it cannot gain time by sending progress, or a byte now and then.
 */
static STATUS receive_reply(const remote *r, tls *link, frame *header, buf *reply) {
    if (r->kind == MEMBER_KEYD)
        link->deadline = clock_seconds() + KEYD_SILENCE_SECONDS;
    status result = answer_receive(read_from_link, link, header, reply);
    link->deadline = 0;
    return result;
}

/* Notes that a request got no reply, and returns the status for the caller. */
static STATUS note_failure(remote *r, endpoint *e, status result) {
    LOCK(&r->lock);
    e->failed_at = clock_seconds();
    if (result != ERR_UNAVAILABLE)
        return result;
    if (r->first_failed_at <= 0)
        r->first_failed_at = e->failed_at;
    /* A server that never answered may be a typing error. A key manager's address is in the roster. */
    bool may_be_mistyped = r->kind == MEMBER_SERVER && !r->ever_answered;
    bool give_up = may_be_mistyped && e->failed_at - r->first_failed_at > FIRST_CONTACT_SECONDS;
    return failure(give_up ? ERR_FAILED : ERR_UNAVAILABLE, "cannot reach %s: %s", e->address,
                   status_message());
}

/* Notes that a request got a reply, and keeps the connection if the service is likely to as well. */
static void note_reply(remote *r, connection *c, status replied) {
    LOCK(&r->lock);
    r->ever_answered = true;
    if (replied == ERR_UNAVAILABLE)
        r->endpoints.at[c->endpoint].failed_at = clock_seconds();
    else if (replied != ERR_DENIED && !c->cut_short)
        keep_idle(r, c);
}

static status remote_call(service *s, const message *m, buf *reply) {
    remote *r = (remote *)s;
    if (m->fields.n + m->bulk.n > MESSAGE_MAX)
        return failure(ERR_FAILED, "a request is larger than the limit of 16 MiB");
    SCOPED(connection) c = {0};
    frame header = {0};
    size_t start = reply->n;
    status result = send_request(r, &c, m);
    if (result == OK)
        result = receive_reply(r, &c.link, &header, reply);

    endpoint *e = &r->endpoints.at[c.endpoint];
    if (result != OK)
        return note_failure(r, e, result);
    note_reply(r, &c, header.result);
    return answer_status(&header, (span){.p = reply->p + start, .n = header.fields}, e->address);
}

static void remote_close(service *s) {
    remote *r = (remote *)s;
    vec_each (c, &r->idle)
        connection_free(c);
    vec_each (e, &r->endpoints)
        free(e->address);
    free(r->idle.at);
    free(r->endpoints.at);
    team_roster_release(&r->roster);
    tls_context_release(&r->context);
    free(r);
}

/* Drops the scheme before an address and a slash after it. */
static char *trim_address(char *address) {
    if (starts_with(address, REMOTE_SCHEME))
        address += strlen(REMOTE_SCHEME);
    size_t length = strlen(address);
    if (length > 0 && address[length - 1] == '/')
        address[length - 1] = 0;
    return address;
}

static STATUS add_endpoints(remote *r, const char *addresses) {
    AUTO_FREE char *list = xstrdup(addresses);
    char *rest = NULL;
    for (char *item = strtok_r(list, ", ", &rest); item; item = strtok_r(NULL, ", ", &rest)) {
        const char *address = trim_address(item);
        TRY(check_address(address));
        vec_push(&r->endpoints)->address = xstrdup(address);
    }
    if (r->endpoints.n == 0)
        return failure(ERR_USAGE, "no server is named: write " REMOTE_SCHEME "HOST:PORT");
    return OK;
}

status remote_open(const char *addresses, const sign_pair *key, member_kind kind, uint64_t upload_limit,
                   service **out) {
    remote *r = xcalloc(1, sizeof *r);
    *r = (remote){.base = {.call = remote_call,
                           .trust = remote_trust,
                           .close = remote_close,
                           .connect = remote_connect},
                  .kind = kind,
                  .uploads.rate = upload_limit};
    OWNED(service) owner = &r->base;
    TRY(add_endpoints(r, addresses));
    /* Clients start at different addresses, which spreads them over the servers. */
    uint16_t first;
    random_bytes(&first, sizeof first);
    r->next_endpoint = first;
    TRY(tls_context_new(key, &r->context));
    *out = TAKE(owner);
    return OK;
}

status remote_open_service(const member *m, const sign_pair *key, team_roster *roster, service **out) {
    OWNED(service) link = NULL;
    TRY(remote_open(m->address, key, m->kind, 0, &link));
    TRY(remote_trust(link, roster));
    *out = TAKE(link);
    return OK;
}
