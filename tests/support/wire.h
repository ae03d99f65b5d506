/* One connection to a service, with none of the client's checks or retries. */
#pragma once

#include "net/frame.h"
#include "net/tls.h"

typedef struct {
    tls link;
    buf fields; /* of the next request */
    buf reply;  /* of the last; a failure's message is the status message too */
} wire;
void wire_free(wire *c);

/* With the keys in NAME.id, or with new ones if `name` is NULL. */
wire wire_open(const char *address, const char *name);
STATUS wire_send(wire *c, span bytes);
STATUS wire_announce(wire *c, opcode op, size_t fields, size_t bulk);
/* The status of the next reply. ERR_UNAVAILABLE if the connection ends first. */
STATUS wire_receive(wire *c);
STATUS wire_upload(wire *c, opcode op, span bulk);
STATUS wire_call(wire *c, opcode op);
/* Waits up to a minute for the service to hang up. */
bool wire_ends(wire *c);
