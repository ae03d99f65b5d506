/* Operations 21 to 23: an active rekey, which replaces a vault's ciphertext. protocol/messages.h has the
 * conventions. */
#pragma once

#include "protocol/fields.h"

typedef struct {
    digest vault;
    uint32_t epoch;  /* objects sealed before it are wanted */
    uint64_t cursor; /* 0 at first, and then from the last reply */
} old_objects_request;
void old_objects_request_encode(const old_objects_request *request, buf *out);
/* An epoch beyond the vault's newest makes the request malformed. */
STATUS old_objects_request_decode(const message *request, uint32_t newest_epoch, old_objects_request *out);

typedef struct {
    uint64_t cursor;
    id_list ids;  /* empty once none are left */
    spans pieces; /* one for each id; empty if the server cannot give it */
    buf storage;
} old_objects_reply;
void old_objects_reply_free(old_objects_reply *reply);
/* Makes room for pieces of `total_bytes` in all, which the caller fills in through the writer. */
piece_writer old_objects_reply_encode(const old_objects_reply *reply, size_t total_bytes, buf *out);
STATUS old_objects_reply_decode(span bytes, old_objects_reply *out);

typedef struct {
    digest vault;
    uint32_t epoch;      /* under which they are now sealed */
    object_list objects; /* each id once; without bytes if the object would not open */
} reseal_request;
void reseal_request_encode(const reseal_request *request, buf *out);
STATUS reseal_request_decode(const message *request, reseal_request *out);

typedef struct {
    digest vault;
    uint32_t epoch; /* ciphertext from before it is deleted */
} retire_request;
void retire_request_encode(const retire_request *request, buf *out);
/* An epoch beyond the vault's newest makes the request malformed. */
STATUS retire_request_decode(const message *request, uint32_t newest_epoch, retire_request *out);
