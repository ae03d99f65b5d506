/* Operations 1 to 6: rosters, keyrings and members' derivation keys. protocol/messages.h has the conventions.
 */
#pragma once

#include "protocol/fields.h"

#define DERIVATION_MAX_BYTES (8 * KIB)

typedef struct {
    uint32_t first; /* the number of the first roster wanted */
} get_rosters_request;
void get_rosters_request_encode(const get_rosters_request *request, buf *out);
STATUS get_rosters_request_decode(const message *request, get_rosters_request *out);

typedef struct {
    uint32_t newest;
    blob_list rosters; /* from `first` on, as many as fit in a batch. The first is a whole stack */
    buf storage;
} get_rosters_reply;
void get_rosters_reply_free(get_rosters_reply *reply);
void get_rosters_reply_encode(const get_rosters_reply *reply, buf *out);
STATUS get_rosters_reply_decode(span bytes, get_rosters_reply *out);

typedef struct {
    span roster;
} put_roster_request;
void put_roster_request_encode(const put_roster_request *request, buf *out);
STATUS put_roster_request_decode(const message *request, put_roster_request *out);

/* GET_KEYRING has no fields. Its reply is the caller's sealed keyring. */

typedef struct {
    uint32_t roster_number; /* of the roster that is about to follow */
    blob_list keyrings;
} put_keyrings_request;
void put_keyrings_request_encode(const put_keyrings_request *request, buf *out);
STATUS put_keyrings_request_decode(const message *request, put_keyrings_request *out);

/* GET_DERIVATION has no fields. Its reply is the caller's sealed derivation key. */

typedef struct {
    span sealed_key; /* empty to withdraw the key */
} put_derivation_request;
void put_derivation_request_encode(const put_derivation_request *request, buf *out);
STATUS put_derivation_request_decode(const message *request, put_derivation_request *out);
