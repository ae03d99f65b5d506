/* Signed HTTP requests to one S3 bucket, over reused connections. */
#pragma once

#include "store/backend.h"

typedef struct s3_client s3_client;

/* `url` is s3:https://HOST/BUCKET/PREFIX, perhaps with ?profile=NAME. Credentials are read here; nothing is
 * sent. */
STATUS s3_client_open(const char *url, s3_client **out);
void s3_client_close(s3_client *c);
/* What precedes a blob's name in its key. It is empty, or ends in '/'. */
const char *s3_client_prefix(const s3_client *c);

typedef struct {
    const char *method;
    const char *name;           /* of a blob; NULL for the bucket itself */
    const char *query;          /* sorted and encoded; may be NULL */
    const store_upload *upload; /* of a PUT, and otherwise NULL */
    /* The answer goes to the stretches if there are any, and otherwise to `body`. */
    uint64_t offset;
    const store_stretch *stretches;
    size_t stretch_count;
    buf *body;
    size_t body_max;
} s3_request;

static inline bool s3_is_conditional(const s3_request *request) {
    return request->upload && request->upload->if_absent;
}

/* ERR_NOT_FOUND for no such key, ERR_EXISTS for a failed condition, ERR_DAMAGED for a range past the end,
 * ERR_DENIED if the bucket's policy forbids the request, and ERR_UNAVAILABLE for what may pass. */
STATUS s3_perform(s3_client *c, const s3_request *request);
/* These two return the same. A deletion warns, once, if the bucket keeps old versions. */
STATUS s3_delete(s3_client *c, const char *name);
STATUS s3_ask_versioning(s3_client *c, bool *versioned);
/* Percent-encodes as SigV4 wants it. */
void s3_encode(buf *out, const char *text, bool keep_slashes);
