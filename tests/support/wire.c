#include "support/wire.h"

#include "client/identity_file.h"
#include "net/socket.h"
#include "support/team.h"

enum { PATIENCE_SECONDS = 60 };

void wire_free(wire *c) {
    tls_free(&c->link);
    buf_free(&c->fields);
    buf_free(&c->reply);
    *c = (wire){0};
}

wire wire_open(const char *address, const char *name) {
    SCOPED(identity) me = {0};
    OWNED(tls_context) context = NULL;
    AUTO_FREE char *file = name ? xprintf("%s.id", name) : NULL;
    if (file)
        INSIST(identity_load(file, &me));
    else
        identity_generate(&me);
    wire c = {0};
    int fd = -1;
    INSIST(tls_context_new(&me.sign, &context));
    INSIST(socket_connect(address, PATIENCE_SECONDS, &fd));
    INSIST(tls_start(context, fd, false, &c.link));
    c.link.patience = PATIENCE_SECONDS;
    return c;
}

status wire_send(wire *c, span bytes) {
    TRY(tls_write(&c->link, bytes));
    return tls_flush(&c->link);
}

status wire_announce(wire *c, opcode op, size_t fields, size_t bulk) {
    uint8_t header[FRAME_HEADER];
    frame_encode(&(frame){.type = (uint8_t)op, .fields = (uint32_t)fields, .bulk = (uint32_t)bulk}, header);
    return wire_send(c, SPAN_OF(header));
}

status wire_receive(wire *c) {
    frame f = {.type = FRAME_PROGRESS};
    while (f.type == FRAME_PROGRESS) {
        uint8_t header[FRAME_HEADER];
        TRY(tls_read(&c->link, header, sizeof header));
        INSIST(frame_decode(header, &f));
        c->reply.n = 0;
        TRY(tls_read(&c->link, buf_extend(&c->reply, f.fields), f.fields));
    }
    return f.result == OK ? OK : failure(f.result, "%s", buf_string(&c->reply));
}

status wire_upload(wire *c, opcode op, span bulk) {
    TRY(wire_announce(c, op, c->fields.n, bulk.n));
    TRY(wire_send(c, buf_span(&c->fields)));
    TRY(wire_send(c, bulk));
    return wire_receive(c);
}

status wire_call(wire *c, opcode op) {
    return wire_upload(c, op, (span){0});
}

bool wire_ends(wire *c) {
    uint8_t byte;
    return tls_read(&c->link, &byte, 1) == ERR_UNAVAILABLE && strcmp(status_message(), "timed out") != 0;
}
