/* The XML documents with which an S3 service answers: listings, errors and a bucket's versioning. */
#pragma once

#include "base/bytes.h"

/* One page of a listing. */
typedef struct {
    strings keys;
    VEC(uint64_t) sizes; /* one for each key */
    bool truncated;      /* another page follows */
    buf token;           /* which asks for that page; a faulty service may leave it empty */
} s3_page;
void s3_page_free(s3_page *page);
/* Fails unless the document is a whole listing, in which every key has a size. */
STATUS s3_parse_page(span document, s3_page *out);

typedef struct {
    char s[64];
} s3_error_code;
/* Letters and digits only, and empty if the document has no code. The rest of an error is dropped, since it
 * may quote the credentials. */
s3_error_code s3_parse_error(span document);

STATUS s3_parse_versioning(span document, bool *enabled);
