/* One attempt at an S3 request: who signs it, the signature, and the exchange with the service. */
#pragma once

#include "store/s3_client.h"
#include "store/s3_xml.h"

#include <curl/curl.h>

typedef struct {
    char *key, *secret;
    char *token;          /* may be NULL, as may both regions */
    char *region;         /* overrides the one in a host's name */
    char *default_region; /* of the config file, which was written with other buckets in mind too */
    int64_t expires;      /* in seconds since 1970; 0 if that is not known */
    bool renewable;       /* loading them again may give new ones */
} s3_credentials;
/* From the AWS_* variables, or else from a profile, whose credential_process it may run. `profile` is NULL
 * unless the store has its own, and then the variables with keys and regions are not for it. */
STATUS s3_credentials_load(const char *profile, s3_credentials *out);
s3_credentials s3_credentials_copy(const s3_credentials *c);
void s3_credentials_free(s3_credentials *c);

typedef struct {
    const s3_request *request;
    const char *host, *path; /* as they are sent */
    digest payload;
    char content_md5[32]; /* in base64; empty unless the bucket demands it */
} s3_target;
/* Appends the header lines of a request that is signed at `time`. */
void s3_sign(const s3_credentials *c, const char *region, const s3_target *target, int64_t time,
             strings *headers);

/* What an answer says beside its body. */
typedef struct {
    s3_error error; /* of a refusal */
    int64_t time;   /* on the service's clock; 0 if it did not say */
    bool versioned; /* it names a version of the object, or a marker of its deletion */
} s3_remarks;
/* Returns as s3_perform does. */
STATUS s3_transfer(CURL *curl, const s3_request *request, const char *url, const strings *headers,
                   s3_remarks *remarks);
