/* Operations 64 to 67: the key manager's. protocol/messages.h has the conventions. */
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

typedef struct {
    uint32_t first; /* the number of the first roster; 0 just to ask which one the manager is at */
    span rosters;   /* that roster's stack, and then any number of those that follow */
} offer_promotion_request;
void offer_promotion_request_encode(const offer_promotion_request *request, buf *out);
STATUS offer_promotion_request_decode(const message *request, offer_promotion_request *out);

/* The roster that the manager is at afterwards. All is zero if it has none. */
typedef struct {
    uint32_t number;
    digest hash;
    uint32_t promotions; /* how many that one has had */
} offer_promotion_reply;
void offer_promotion_reply_encode(const offer_promotion_reply *reply, buf *out);
STATUS offer_promotion_reply_decode(span bytes, offer_promotion_reply *out);

enum { MAX_CURSOR_BYTES = 64 };

typedef struct {
    span cursor; /* from the reply before; empty at first */
} kept_rosters_request;
void kept_rosters_request_encode(const kept_rosters_request *request, buf *out);
STATUS kept_rosters_request_decode(const message *request, kept_rosters_request *out);

typedef struct {
    span cursor;       /* empty in the last reply. Otherwise it sorts after that of the request */
    blob_list rosters; /* as they are stored, in no particular order */
} kept_rosters_reply;
void kept_rosters_reply_encode(const kept_rosters_reply *reply, buf *out);
STATUS kept_rosters_reply_decode(span bytes, kept_rosters_reply *out);
