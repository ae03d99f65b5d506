/* Operations 32 and 33: suspensions. protocol/messages.h has the conventions. */
#pragma once

#include "protocol/fields.h"

typedef struct {
    uint32_t first; /* the lowest slot wanted */
} get_suspensions_request;
void get_suspensions_request_encode(const get_suspensions_request *request, buf *out);
STATUS get_suspensions_request_decode(const message *request, get_suspensions_request *out);

typedef struct {
    uint32_t next;        /* `first` for the next request, or 0 if there are no more */
    blob_list statements; /* the current one of each active slot that has any */
    buf storage;
} get_suspensions_reply;
void get_suspensions_reply_free(get_suspensions_reply *reply);
void get_suspensions_reply_encode(const get_suspensions_reply *reply, buf *out);
STATUS get_suspensions_reply_decode(span bytes, get_suspensions_reply *out);

typedef struct {
    span statement;
} put_suspension_request;
void put_suspension_request_encode(const put_suspension_request *request, buf *out);
STATUS put_suspension_request_decode(const message *request, put_suspension_request *out);
