/* Operation 40: reading the access log. protocol/messages.h has the conventions. */
#pragma once

#include "protocol/fields.h"

enum { ACCESS_CURSOR_MAX_BYTES = 128, ACCESS_MAX_PROBLEMS = 1000 };

typedef struct {
    char vault[NAME_SIZE], member[NAME_SIZE]; /* an empty name stands for all */
    int64_t after, before;                    /* only the records that reach into this time */
    span cursor;                              /* empty for the first page */
} get_access_log_request;
void get_access_log_request_encode(const get_access_log_request *request, buf *out);
STATUS get_access_log_request_decode(const message *request, get_access_log_request *out);

typedef struct {
    span cursor;           /* of the next page; empty after the last */
    int64_t kept_since;    /* 0 unless the server has met an expiry */
    int64_t unsaved_since; /* 0 unless the store has refused this server's draft since then */
    strings problems;
    blob_list abandoned; /* encoded tallies whose server has stopped without closing them */
    blob_list tallies;   /* and the others */
    buf storage;
} get_access_log_reply;
void get_access_log_reply_free(get_access_log_reply *reply);
void get_access_log_reply_encode(const get_access_log_reply *reply, buf *out);
STATUS get_access_log_reply_decode(span bytes, get_access_log_reply *out);
