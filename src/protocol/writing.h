/* Operations 13 to 16: what a backup sends. protocol/messages.h has the conventions. */
#pragma once

#include "protocol/fields.h"

typedef struct {
    digest vault;
    run_token token;
    span bulk;       /* travels beside the fields, and is never copied */
    spans packages;  /* the parts of `bulk`, in order */
    id_list claimed; /* empty, or an id for each package for the server to check */
} put_packages_request;
void put_packages_request_free(put_packages_request *request);
void put_packages_request_encode(const put_packages_request *request, buf *out);
STATUS put_packages_request_decode(const message *request, put_packages_request *out);

typedef struct {
    id_list ids; /* one for each package */
    buf storage;
} put_packages_reply;
void put_packages_reply_free(put_packages_reply *reply);
void put_packages_reply_encode(const put_packages_reply *reply, buf *out);
STATUS put_packages_reply_decode(span bytes, size_t packages_sent, put_packages_reply *out);

typedef struct {
    digest vault;
    run_token token;
    object_list objects; /* each comes after all that it refers to */
} put_objects_request;
void put_objects_request_encode(const put_objects_request *request, buf *out);
STATUS put_objects_request_decode(const message *request, put_objects_request *out);

typedef struct {
    digest vault;
    bool objects; /* whether the ids are those of objects or of packages */
    id_list ids;
} have_request;
void have_request_encode(const have_request *request, buf *out);
STATUS have_request_decode(const message *request, have_request *out);

typedef struct {
    VEC(have_state) states; /* one for each id */
} have_reply;
void have_reply_free(have_reply *reply);
void have_reply_encode(const have_reply *reply, buf *out);
STATUS have_reply_decode(span bytes, size_t ids_sent, have_reply *out);

typedef struct {
    digest vault;
    run_token token;
    uint64_t damage; /* as VAULT_INFO gave it at the start of the backup */
    span snapshot;
} commit_request;
void commit_request_encode(const commit_request *request, buf *out);
void commit_request_read(reader *in, commit_request *out);
STATUS commit_request_decode(const message *request, commit_request *out);
