#include "store/sftp/connection.h"

#include "store/ssh/stream.h"

enum { LENGTH_BYTES = 4, TYPE_AND_ID_BYTES = 5, MAX_QUOTED_BYTES = 200 };

typedef struct {
    sftp_packet_type expected;
    bool is_answered;
    bool holds_handle; /* that nobody has asked to close */
    uint8_t *packet;   /* into which the reply points */
    sftp_reply reply;
} request;

struct sftp_connection {
    subsystem_stream *stream;
    bool offered[SFTP_EXTENSION_COUNT];
    bool is_broken;
    buf outbox, inbox;
    size_t inbox_start;    /* the bytes before it have been taken */
    VEC(request) requests; /* of the current call, by ticket */
    uint32_t first_id;     /* the id of ticket 0 */
    size_t given_up;       /* how many replies are still due for earlier calls */
};

static void forget_requests(sftp_connection *c) {
    vec_each (r, &c->requests) {
        c->given_up += !r->is_answered;
        free(r->packet);
    }
    c->first_id += (uint32_t)c->requests.n;
    c->requests.n = 0;
}

void sftp_disconnect(sftp_connection *c) {
    if (c->stream)
        subsystem_close(c->stream);
    forget_requests(c);
    free(c->requests.at);
    buf_free(&c->outbox);
    buf_free(&c->inbox);
    free(c);
}
DEFINE_OWNED(sftp_connection, sftp_disconnect)

static STATUS break_on_failure(sftp_connection *c, status result) {
    c->is_broken |= result != OK;
    return result;
}

status sftp_flush(sftp_connection *c) {
    status result = subsystem_write(c->stream, buf_span(&c->outbox));
    c->outbox.n = 0;
    return break_on_failure(c, result);
}

static STATUS fill_inbox(sftp_connection *c, size_t wanted) {
    size_t held = c->inbox.n - c->inbox_start;
    if (held >= wanted)
        return OK;
    if (held)
        memmove(c->inbox.p, c->inbox.p + c->inbox_start, held);
    c->inbox.n = held;
    c->inbox_start = 0;
    while (c->inbox.n < wanted)
        TRY(subsystem_read(c->stream, &c->inbox));
    return OK;
}

/* The packet is valid until the next one is taken. */
static STATUS take_packet(sftp_connection *c, span *packet) {
    TRY(fill_inbox(c, LENGTH_BYTES));
    reader header = reader_of((span){c->inbox.p + c->inbox_start, LENGTH_BYTES});
    size_t length = sftp_take_u32(&header);
    if (length > SFTP_MAX_PACKET_BYTES)
        return failure(ERR_FAILED,
                       "the server's answer is not SFTP. Does the account's shell print something?");
    TRY(fill_inbox(c, LENGTH_BYTES + length));
    *packet = (span){c->inbox.p + c->inbox_start + LENGTH_BYTES, length};
    c->inbox_start += LENGTH_BYTES + length;
    return OK;
}

static void queue_packet(sftp_connection *c, sftp_packet_type type, uint32_t id, span fields) {
    sftp_put_u32(&c->outbox, (uint32_t)(TYPE_AND_ID_BYTES + fields.n));
    buf_u8(&c->outbox, (uint8_t)type);
    sftp_put_u32(&c->outbox, id);
    buf_add(&c->outbox, fields);
}

status sftp_connect(const host_settings *settings, sftp_connection **out) {
    OWNED(sftp_connection) c = xcalloc(1, sizeof *c);
    TRY(subsystem_open(settings, &c->stream));
    /* This one packet has the version where the others have their id. */
    queue_packet(c, FXP_INIT, SFTP_VERSION, (span){0});
    TRY(sftp_flush(c));
    span packet;
    TRY(take_packet(c, &packet));
    if (!sftp_decode_version(packet, c->offered))
        return failure(ERR_FAILED, "the server does not speak version %d of SFTP", SFTP_VERSION);
    *out = TAKE(c);
    return OK;
}

bool sftp_offers(const sftp_connection *c, sftp_extension extension) {
    return c->offered[extension];
}

sftp_ticket sftp_queue(sftp_connection *c, sftp_packet_type type, span fields, sftp_packet_type expected) {
    sftp_ticket ticket = c->requests.n;
    vec_push(&c->requests)->expected = expected;
    queue_packet(c, type, c->first_id + (uint32_t)ticket, fields);
    return ticket;
}

span sftp_handle_of(const sftp_connection *c, sftp_ticket opened) {
    return c->requests.at[opened].reply.bytes;
}

static sftp_ticket queue_close(sftp_connection *c, span handle) {
    SCOPED(buf) fields = {0};
    sftp_put_string(&fields, handle);
    return sftp_queue(c, FXP_CLOSE, buf_span(&fields), FXP_STATUS);
}

sftp_ticket sftp_queue_close(sftp_connection *c, sftp_ticket opened) {
    c->requests.at[opened].holds_handle = false;
    return queue_close(c, sftp_handle_of(c, opened));
}

static STATUS protocol_error(void) {
    return failure(ERR_FAILED, "the server's answer breaks the rules of SFTP");
}

static STATUS drop_late_reply(sftp_connection *c, const sftp_reply *reply) {
    if (!c->given_up)
        return protocol_error();
    c->given_up--;
    if (reply->type == FXP_HANDLE)
        queue_close(c, reply->bytes);
    return OK;
}

static STATUS receive_reply(sftp_connection *c) {
    span packet;
    TRY(take_packet(c, &packet));
    AUTO_FREE uint8_t *copy = memcpy(xrealloc(NULL, packet.n + 1), packet.p, packet.n);
    sftp_reply reply;
    if (!sftp_decode_reply((span){copy, packet.n}, &reply))
        return protocol_error();
    if (reply.code == FX_NO_CONNECTION || reply.code == FX_CONNECTION_LOST)
        return failure(ERR_UNAVAILABLE, "the server has lost its own connection");
    sftp_ticket ticket = (uint32_t)(reply.id - c->first_id);
    if (ticket >= c->requests.n)
        return drop_late_reply(c, &reply);
    request *r = &c->requests.at[ticket];
    bool is_fitting = reply.type == r->expected || reply.code != FX_OK;
    if (r->is_answered || !is_fitting)
        return protocol_error();
    r->is_answered = true;
    r->holds_handle = reply.type == FXP_HANDLE;
    r->packet = TAKE(copy);
    r->reply = reply;
    return OK;
}

status sftp_await(sftp_connection *c, sftp_ticket ticket, sftp_reply *out) {
    if (c->is_broken)
        return failure(ERR_UNAVAILABLE, "the connection was lost");
    while (!c->requests.at[ticket].is_answered) {
        TRY(sftp_flush(c));
        TRY(break_on_failure(c, receive_reply(c)));
    }
    *out = c->requests.at[ticket].reply;
    return OK;
}

void sftp_discard(sftp_connection *c, sftp_ticket ticket) {
    free(TAKE(c->requests.at[ticket].packet));
}

status sftp_status_of(const sftp_reply *reply, const char *action) {
    if (reply->code == FX_OK)
        return OK;
    status code = reply->code == FX_NO_SUCH_FILE ? ERR_NOT_FOUND : ERR_FAILED;
    if (!reply->bytes.n)
        return failure(code, "the server cannot %s (status %u)", action, reply->code);
    int length = (int)LESSER(reply->bytes.n, (size_t)MAX_QUOTED_BYTES);
    return failure(code, "the server cannot %s (%.*s)", action, length, (const char *)reply->bytes.p);
}

status sftp_await_success(sftp_connection *c, sftp_ticket ticket, const char *action) {
    sftp_reply reply;
    TRY(sftp_await(c, ticket, &reply));
    return sftp_status_of(&reply, action);
}

bool sftp_end_call(sftp_connection *c) {
    if (c->is_broken)
        return false;
    for (sftp_ticket ticket = 0; ticket < c->requests.n; ticket++)
        if (c->requests.at[ticket].holds_handle)
            sftp_queue_close(c, ticket);
    BEST_EFFORT(sftp_flush(c));
    forget_requests(c);
    return !c->is_broken;
}
