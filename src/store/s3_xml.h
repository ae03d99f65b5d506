/* The XML documents with which an S3 service answers: listings, errors and a bucket's versioning. */
#pragma once

#include "base/bytes.h"

typedef struct {
    char *key;
    uint64_t size;
    int64_t modified; /* in seconds since 1970; 0 if the service does not say */
} s3_object;

/* One page of a listing. */
typedef struct {
    VEC(s3_object) objects;
    bool truncated; /* another page follows */
    buf token;      /* which asks for that page; a faulty service may leave it empty */
} s3_page;
void s3_page_free(s3_page *page);
/* Fails unless the document is a whole listing, in which every key has a size. */
STATUS s3_parse_page(span document, s3_page *out);

/* Each part is empty if the document lacks it, and is cut short if it does not fit. */
typedef struct {
    char code[64], region[64]; /* letters, digits and '-' only */
    char message[256];         /* any text, which may quote the credentials */
} s3_error;
s3_error s3_parse_error(span document);

/* Versioning that is only suspended counts, because the old versions stay. */
STATUS s3_parse_versioning(span document, bool *versioned);
