/* The operations of a data rekey, which wraps a vault's packages. protocol/messages.h has the conventions. */
#pragma once

#include "format/layout.h"
#include "protocol/fields.h"

enum { WRAPPED_PER_CONTAINER = 2048, CONTAINERS_PER_CONFIRMATION = 16 };

/* Of PLAN_WRAPPING and BEGIN_WRAPPING. */
typedef struct {
    digest vault;
    uint32_t epoch; /* a package is done once it is wrapped in this one or a later one */
} wrapping_request;

void wrapping_request_encode(const wrapping_request *request, buf *out);
STATUS wrapping_request_decode(const message *request, wrapping_request *out);

typedef struct {
    uint64_t packages, bytes; /* that are not done */
    uint64_t shared_bytes;    /* of those, what other vaults read too */
    bool is_exact; /* if not, `shared_bytes` is all that is not wrapped yet. Only staff are told more */
} wrapping_plan;

void wrapping_plan_encode(const wrapping_plan *reply, buf *out);
STATUS wrapping_plan_decode(span bytes, wrapping_plan *out);

typedef struct {
    digest vault;
    /* In the order of the packages' ids, which finds them all. Otherwise in that of the objects that name
     * them, in which they are also read. */
    bool by_id;
    digest after; /* zeros at first, and then from the last reply */
} list_unwrapped_request;

void list_unwrapped_request_encode(const list_unwrapped_request *request, buf *out);
STATUS list_unwrapped_request_decode(const message *request, list_unwrapped_request *out);

typedef struct {
    digest id;
    uint32_t size;
} listed_package;

typedef struct {
    bool has_more;
    digest after;
    VEC(listed_package) packages;
} list_unwrapped_reply;

void list_unwrapped_reply_free(list_unwrapped_reply *reply);
void list_unwrapped_reply_encode(const list_unwrapped_reply *reply, buf *out);
STATUS list_unwrapped_reply_decode(span bytes, list_unwrapped_reply *out);

typedef struct {
    digest vault;
    uint32_t epoch;
    id_list ids;    /* one for each package, all distinct */
    spans packages; /* wrapped; they lie back to back in `bulk` */
    span bulk;
} put_wrapped_request;

void put_wrapped_request_free(put_wrapped_request *request);
void put_wrapped_request_encode(const put_wrapped_request *request, buf *out);
STATUS put_wrapped_request_decode(const message *request, put_wrapped_request *out);

typedef struct {
    blob_name name;
    span container; /* as the store gave it back. It fills the rest of the reply */
    buf storage;
} put_wrapped_reply;

void put_wrapped_reply_free(put_wrapped_reply *reply);
void put_wrapped_reply_encode(const put_wrapped_reply *reply, buf *out);
STATUS put_wrapped_reply_decode(span bytes, put_wrapped_reply *out);

typedef struct {
    blob_name name;
    uint64_t size;
} staged_container;

typedef struct {
    digest vault;
    size_t count;
    staged_container containers[CONTAINERS_PER_CONFIRMATION];
} confirm_wrapped_request;

void confirm_wrapped_request_encode(const confirm_wrapped_request *request, buf *out);
STATUS confirm_wrapped_request_decode(const message *request, confirm_wrapped_request *out);

typedef struct {
    uint32_t
        gone; /* how many of them are not entered: they were deleted first, or nothing in them was needed */
} confirm_wrapped_reply;

void confirm_wrapped_reply_encode(const confirm_wrapped_reply *reply, buf *out);
STATUS confirm_wrapped_reply_decode(span bytes, confirm_wrapped_reply *out);

typedef struct {
    digest vault;
    uint32_t epoch;   /* that the data rekey began with */
    bool is_complete; /* the caller has left no package out */
} end_wrapping_request;

void end_wrapping_request_encode(const end_wrapping_request *request, buf *out);
STATUS end_wrapping_request_decode(const message *request, end_wrapping_request *out);
