#include "net/remote.h"

#include "base/clock.h"
#include "base/operation.h"
#include "base/threads.h"
#include "base/throttle.h"
#include "net/frame.h"
#include "net/socket.h"
#include "net/tls.h"

enum { CONNECT_SECONDS = 5, FIRST_CONTACT_SECONDS = 10, SHUN_SECONDS = 10, SILENCE_SECONDS = 120 };
enum { KEYD_SILENCE_SECONDS = 20 };

typedef struct {
    char *address;
    double failed; /* when it last did */
    bool answered_unchecked, refused;
    sign_public unchecked_key;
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
    pthread_mutex_t lock; /* of the group below */
    VEC(endpoint) endpoints;
    VEC(connection) idle;
    size_t next;
    team_roster *roster;
    bool answered;       /* by anyone, ever */
    double silent_since; /* when the first call failed */
    pthread_mutex_t sending;
    throttle uploads;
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

static bool all_refused(const remote *r) {
    vec_each (e, &r->endpoints)
        if (!e->refused)
            return false;
    return true;
}

/* An address where someone else answers counts as down, so long as there is another. */
static STATUS judge(const remote *r, endpoint *e, const sign_public *key) {
    e->refused = check_peer(r, key, e->address) != OK;
    if (!e->refused)
        return OK;
    e->failed = clock_seconds();
    return all_refused(r) ? ERR_DENIED : ERR_UNAVAILABLE;
}

static STATUS vet(remote *r, const connection *c, opcode op) {
    LOCK(&r->lock);
    endpoint *e = &r->endpoints.at[c->endpoint];
    if (op != OP_GET_ROSTERS || check_peer(r, &c->link.peer, e->address) == OK)
        return judge(r, e, &c->link.peer);
    e->answered_unchecked = true;
    e->unchecked_key = c->link.peer;
    return OK;
}

static status remote_trust(service *s, team_roster *roster) {
    remote *r = (remote *)s;
    LOCK(&r->lock);
    team_roster_release(&r->roster);
    r->roster = roster_keep(roster);
    vec_each (e, &r->endpoints) {
        if (e->answered_unchecked && judge(r, e, &e->unchecked_key) == ERR_DENIED)
            return ERR_DENIED;
        e->answered_unchecked = false;
    }
    return OK;
}

/* In turn, passing over those that failed lately; if all did, the one that failed longest ago. */
static size_t choose_endpoint(remote *r) {
    size_t best = r->next % r->endpoints.n;
    for (size_t i = 0; i < r->endpoints.n; i++) {
        size_t at = r->next++ % r->endpoints.n;
        double failed = r->endpoints.at[at].failed;
        if (failed <= 0 || clock_seconds() - failed > SHUN_SECONDS)
            return at;
        best = failed < r->endpoints.at[best].failed ? at : best;
    }
    return best;
}

static STATUS new_connection(remote *r, connection *c) {
    {
        LOCK(&r->lock);
        c->endpoint = choose_endpoint(r);
    }
    int fd = -1;
    TRY(socket_connect(r->endpoints.at[c->endpoint].address, CONNECT_SECONDS, &fd));
    TRY(tls_start(r->context, fd, false, &c->link));
    c->link.patience = r->kind == MEMBER_KEYD ? KEYD_SILENCE_SECONDS : SILENCE_SECONDS;
    return OK;
}

/* The peer is vetted when a call takes the connection, as for every other. */
static void remote_connect(service *s) {
    remote *r = (remote *)s;
    SCOPED(connection) c = {0};
    status result = new_connection(r, &c);
    LOCK(&r->lock);
    if (result != OK) {
        r->endpoints.at[c.endpoint].failed = clock_seconds();
        return;
    }
    vec_add(&r->idle, c);
    c = (connection){0};
}

static STATUS take_connection(remote *r, connection *c) {
    {
        LOCK(&r->lock);
        while (r->idle.n) {
            *c = r->idle.at[--r->idle.n];
            /* An idle connection has something to read only if it was closed. */
            if (!r->endpoints.at[c->endpoint].refused && !tls_readable(&c->link, 0))
                return OK;
            connection_free(c);
        }
    }
    return new_connection(r, c);
}

static STATUS send_slowly(remote *r, tls *link, span data) {
    size_t step = throttle_step(&r->uploads);
    for (size_t at = 0; at < data.n; at += step) {
        span part = {data.p + at, LESSER(step, data.n - at)};
        TRY(throttle_wait(&r->uploads, part.n));
        if (tls_readable(link, 0))
            return failure(ERR_UNAVAILABLE, "the connection was closed");
        TRY(tls_write(link, part));
        TRY(tls_flush(link));
    }
    return OK;
}

static STATUS send_request(remote *r, tls *link, const message *m) {
    uint8_t header[FRAME_HEADER];
    frame_encode(&(frame){(uint8_t)m->op, OK, (uint32_t)m->fields.n, (uint32_t)m->bulk.n}, header);
    TRY(tls_write(link, SPAN_OF(header)));
    const span parts[] = {m->fields, m->bulk};
    for (size_t i = 0; i < COUNT(parts); i++)
        TRY(r->uploads.rate ? send_slowly(r, link, parts[i]) : tls_write(link, parts[i]));
    return tls_flush(link);
}

static STATUS receive_reply(tls *link, frame *f, buf *reply) {
    for (size_t start = reply->n;; reply->n = start) {
        uint8_t header[FRAME_HEADER];
        TRY(tls_read(link, header, sizeof header));
        TRY(frame_decode(header, f));
        if (f->bulk || (f->type != FRAME_REPLY && f->type != FRAME_PROGRESS))
            return failure(ERR_FAILED, "the reply is malformed");
        TRY(tls_read(link, buf_extend(reply, f->fields), f->fields));
        if (f->type == FRAME_REPLY)
            return OK;
        reader in = reader_of((span){reply->p + start, f->fields});
        uint64_t done = rd_u64(&in);
        progress_set(done, rd_u64(&in));
        TRY(check_cancelled());
    }
}

static STATUS start_exchange(remote *r, connection *c, const message *m) {
    TRY(take_connection(r, c));
    TRY(vet(r, c, m->op));
    status result = send_request(r, &c->link, m);
    /* A peer that refuses a frame says why without waiting for its end. */
    c->cut_short = result == ERR_UNAVAILABLE && tls_readable(&c->link, 0);
    return c->cut_short ? OK : result;
}

/* Under a limit, frames go one after another, so that none is slow enough for the server to give up on it. */
static STATUS exchange(remote *r, connection *c, const message *m, frame *f, buf *reply) {
    if (r->uploads.rate) {
        LOCK(&r->sending);
        TRY(start_exchange(r, c, m));
    } else {
        TRY(start_exchange(r, c, m));
    }
    return receive_reply(&c->link, f, reply);
}

static status remote_call(service *s, const message *m, buf *reply) {
    remote *r = (remote *)s;
    if (m->fields.n + m->bulk.n > MESSAGE_MAX)
        return failure(ERR_FAILED, "a request is larger than the limit of 16 MiB");
    SCOPED(connection) c = {0};
    frame f = {0};
    size_t start = reply->n;
    status result = exchange(r, &c, m, &f, reply);
    LOCK(&r->lock);
    endpoint *e = &r->endpoints.at[c.endpoint];
    if (result != OK) {
        e->failed = clock_seconds();
        if (result != ERR_UNAVAILABLE)
            return result == ERR_USAGE ? ERR_FAILED : result;
        /* A server that never answered may be a typing error. A key manager's address is in the roster. */
        r->silent_since = r->silent_since > 0 ? r->silent_since : e->failed;
        bool hopeless =
            r->kind == MEMBER_SERVER && !r->answered && e->failed - r->silent_since > FIRST_CONTACT_SECONDS;
        return failure(hopeless ? ERR_FAILED : result, "cannot reach %s: %s", e->address, status_message());
    }
    r->answered = true;
    if (f.result == ERR_UNAVAILABLE) {
        e->failed = clock_seconds();
    } else if (f.result != ERR_DENIED && !c.cut_short) {
        vec_add(&r->idle, c);
        c = (connection){0};
    }
    if (f.result == OK)
        return OK;
    if (f.result == ERR_NEWER)
        return failure(ERR_NEWER, "%s answers: %.700s", e->address, buf_string(reply) + start);
    /* A server does not get to choose the exit code for an interrupt or a wrong passphrase. */
    bool local_only = f.result == ERR_INTERRUPTED || f.result == ERR_PASSPHRASE;
    return failure(local_only ? ERR_UNAVAILABLE : f.result, "%.900s", buf_string(reply) + start);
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

status remote_open(const char *addresses, const sign_pair *key, member_kind kind, uint64_t upload_limit,
                   service **out) {
    remote *r = xcalloc(1, sizeof *r);
    *r = (remote){{remote_call, remote_trust, remote_close, remote_connect},
                  .kind = kind,
                  .uploads.rate = upload_limit};
    OWNED(service) owner = &r->base;
    AUTO_FREE char *list = xstrdup(addresses);
    char *rest = NULL;
    for (char *item = strtok_r(list, ", ", &rest); item; item = strtok_r(NULL, ", ", &rest)) {
        item += starts_with(item, REMOTE_SCHEME) ? strlen(REMOTE_SCHEME) : 0;
        if (*item && item[strlen(item) - 1] == '/')
            item[strlen(item) - 1] = 0;
        TRY(check_address(item));
        vec_push(&r->endpoints)->address = xstrdup(item);
    }
    if (r->endpoints.n == 0)
        return failure(ERR_USAGE, "no server is named: write " REMOTE_SCHEME "HOST:PORT");
    uint16_t first;
    random_bytes(&first, sizeof first);
    r->next = first;
    TRY(tls_context_new(key, &r->context));
    *out = TAKE(owner);
    return OK;
}

status remote_open_key_manager(const member *manager, const sign_pair *key, team_roster *roster,
                               service **out) {
    OWNED(service) link = NULL;
    TRY(remote_open(manager->address, key, MEMBER_KEYD, 0, &link));
    TRY(remote_trust(link, roster));
    *out = TAKE(link);
    return OK;
}
