/* Signed HTTP requests to one S3 bucket, over reused connections, with retries. */
#pragma once

#include "store/store.h"

typedef struct s3_client s3_client;

/* `url` is s3:https://HOST/BUCKET/PREFIX. Credentials are read here; nothing is sent. */
STATUS s3_client_open(const char *url, s3_client **out);
void s3_client_close(s3_client *c);
/* Empty, or ending in '/'. */
const char *s3_client_prefix(const s3_client *c);

typedef struct {
    const char *method;
    const char *name;  /* of a blob; NULL for the bucket itself */
    const char *query; /* sorted and encoded; may be NULL */
    const span *parts;
    size_t part_count;
    throttle *uploads; /* paces the parts; a PUT must have one */
    bool if_absent;
    /* The answer goes to the stretches if there are any, and otherwise to `body`. */
    uint64_t offset;
    const store_stretch *stretches;
    size_t stretch_count;
    buf *body;
    size_t body_max;
} s3_request;

/* ERR_NOT_FOUND for no such key, ERR_EXISTS for a failed condition, ERR_DAMAGED for a range past the end, and
 * ERR_DENIED if the bucket's policy forbids the request. */
STATUS s3_perform(s3_client *c, const s3_request *request);
/* Percent-encodes as SigV4 wants it. */
void s3_encode(buf *out, const char *text, bool keep_slashes);

/* Calls `visit` with the name and the text of each element as it closes. */
typedef void xml_visitor(void *context, const char *parent, const char *element, const char *text);
STATUS s3_parse_xml(span document, xml_visitor *visit, void *context);
