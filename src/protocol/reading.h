/* Operations 17 to 20: reading packages, objects and snapshots, and forgetting snapshots. protocol/messages.h
 * has the conventions. */
#pragma once

#include "protocol/fields.h"

/* A cursor of LIST_SNAPSHOTS is this many bytes from the start of a snapshot's id. */
enum { SNAPSHOT_CURSOR_BYTES = 7 };

typedef struct {
    digest vault;
    id_list ids;
    /* The server holds each against its id, so that a dispersal can do without a site that lies. Format 2
     * only. */
    bool verifies;
} get_packages_request;
void get_packages_request_encode(const get_packages_request *request, buf *out);
STATUS get_packages_request_decode(const message *request, get_packages_request *out);

typedef VEC(uint32_t) wrap_epochs;

typedef struct {
    spans pieces;       /* one for each id; empty if the server cannot give it */
    wrap_epochs epochs; /* in which each is wrapped, or 0. The list is empty if none is */
    buf storage;
} get_packages_reply;
void get_packages_reply_free(get_packages_reply *reply);
/* Makes room for pieces of `total_bytes` in all, which the caller fills in through the writer. */
piece_writer get_packages_reply_encode(size_t count, size_t total_bytes, buf *out);
/* After the pieces, with one epoch for each. It adds nothing unless one is wrapped, which takes format 2. */
void get_packages_reply_add_epochs(const wrap_epochs *epochs, buf *out);
STATUS get_packages_reply_decode(span bytes, size_t ids_sent, get_packages_reply *out);

typedef struct {
    digest vault;
    prefetch_mode prefetch;
    size_t budget; /* the reply ends with the object that reaches this many bytes */
    id_list ids;
} get_objects_request;
void get_objects_request_encode(const get_objects_request *request, buf *out);
STATUS get_objects_request_decode(const message *request, get_objects_request *out);

typedef struct {
    id_list ids;
    spans pieces; /* one for each id; empty if the server cannot give it */
    buf storage;
} get_objects_reply;
void get_objects_reply_free(get_objects_reply *reply);
/* Makes room for pieces of `total_bytes` in all, which the caller fills in through the writer. */
piece_writer get_objects_reply_encode(const get_objects_reply *reply, size_t total_bytes, buf *out);
STATUS get_objects_reply_decode(span bytes, get_objects_reply *out);

typedef struct {
    digest vault;
    uint64_t cursor; /* 0 for the first page */
} list_snapshots_request;
void list_snapshots_request_encode(const list_snapshots_request *request, buf *out);
STATUS list_snapshots_request_decode(const message *request, list_snapshots_request *out);

typedef struct {
    uint64_t cursor; /* of the next page; 0 after the last */
    blob_list snapshots;
    buf storage;
} list_snapshots_reply;
void list_snapshots_reply_free(list_snapshots_reply *reply);
void list_snapshots_reply_encode(const list_snapshots_reply *reply, buf *out);
STATUS list_snapshots_reply_decode(span bytes, list_snapshots_reply *out);

typedef struct {
    digest vault;
    id_list snapshots;
} forget_request;
void forget_request_encode(const forget_request *request, buf *out);
STATUS forget_request_decode(const message *request, forget_request *out);
