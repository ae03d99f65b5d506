/* Operations 64 and 65: the key manager's. protocol/messages.h has the conventions. */
#pragma once

#include "protocol/fields.h"

typedef struct {
    /* Empty just to ask which one is wanted. From version 2 on, it is that roster's stack and then any number
     * of those that follow. */
    span roster;
} offer_roster_request;
void offer_roster_request_encode(const offer_roster_request *request, buf *out);
STATUS offer_roster_request_decode(const message *request, offer_roster_request *out);

typedef struct {
    uint32_t wanted; /* the number of the roster that it would take next */
} offer_roster_reply;
void offer_roster_reply_encode(const offer_roster_reply *reply, buf *out);
STATUS offer_roster_reply_decode(span bytes, offer_roster_reply *out);

typedef struct {
    uint32_t roster_number; /* of the caller's newest roster */
    digest public_key_hash; /* of the manager's public share in that roster */
    span blinded;
} get_keys_request;
void get_keys_request_encode(const get_keys_request *request, buf *out);
STATUS get_keys_request_decode(const message *request, get_keys_request *out);

/* An hour, rounded up. A key manager that says to wait longer is lying. */
enum { MAX_WAIT_MS = 3600 * 1000 + 1 };
typedef struct {
    uint32_t max_batch; /* the most elements that a request may have */
    uint32_t wait_ms;   /* above 0 if the rate limit refused the request */
    span answer;        /* empty if it was refused; a sender may append it after encoding */
    buf storage;
} get_keys_reply;
void get_keys_reply_free(get_keys_reply *reply);
void get_keys_reply_encode(const get_keys_reply *reply, buf *out);
STATUS get_keys_reply_decode(span bytes, get_keys_reply *out);
