/* An S3 store that is open on a mock service, anew for each test. */
#pragma once

#include "store/store.h"
#include "support/check.h"
#include "support/s3_mock.h"

/* A page of a listing, and a blob in it. */
#define PAGE(contents, truncated, rest)                                                                      \
    "<ListBucketResult>" contents "<IsTruncated>" #truncated "</IsTruncated>" rest "</ListBucketResult>"
#define ENTRY(name) "<Contents><Key>p/keys/authority/" name "</Key><Size>1</Size></Contents>"

typedef struct {
    mock *mock;
    store *store;
} mocked_bucket;

extern mocked_bucket s3;

/* The set-up clears the environment, and puts dummy credentials in it. */
int mocked_bucket_begin(void **state);
int mocked_bucket_end(void **state);
#define MOCKED(test) cmocka_unit_test_setup_teardown(test, mocked_bucket_begin, mocked_bucket_end)

/* Opens the store again, so that it reads the environment and forgets what it has learnt. */
void reopen_bucket(const char *host);
/* Puts "payload" under the name "blob", if that is absent. */
STATUS put_payload(void);
/* The request with that index contains `part`. */
void assert_sent(size_t index, const char *part);
/* No request is tried again from now on. */
void give_up_at_once(void);
