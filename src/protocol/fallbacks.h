/* The operations on a vault's fallbacks: what a member who is no admin has replaced, and the server keeps.
 * protocol/messages.h has the conventions. GET_FALLBACK_STATE takes a get_state_request. */
#pragma once

#include "protocol/fields.h"

/* A vault keeps no more key states than these. A further rekey then takes an admin. */
enum { MAX_FALLBACK_STATES = 32 };

/* A request names one of these, or a sum of them. */
typedef enum {
    FALLBACKS_OF_STATES = 1,
    FALLBACKS_OF_OBJECTS = 2,
    FALLBACKS_OF_PACKAGES = 4,
    FALLBACKS_OF_RETIREMENTS = 8, /* with the substitutions that those have replaced */
    FALLBACKS_OF_PIECES = 14,
    FALLBACKS_OF_ERASED = 16, /* the snapshots that were erased */
    ALL_FALLBACKS = 31,
} fallback_groups;

typedef struct {
    digest vault;
} get_fallbacks_request;
void get_fallbacks_request_encode(const get_fallbacks_request *request, buf *out);
STATUS get_fallbacks_request_decode(const message *request, get_fallbacks_request *out);

typedef struct {
    uint64_t objects, packages, retirements;
    uint64_t erased;       /* snapshots */
    bool has_remains;      /* unused bytes, which the next prune removes */
    int64_t until;         /* when the last expires */
    bool is_held;          /* so none expires */
    uint32_t oldest_epoch; /* of any pack or wrapped container; without one, the newest epoch */
    uint32_t entry;        /* of the journal, as of which this is; 0 for all but admins */
    size_t state_count;
    uint32_t states[MAX_FALLBACK_STATES]; /* their epochs, rising */
} fallback_summary;
void fallback_summary_encode(const fallback_summary *reply, buf *out);
STATUS fallback_summary_decode(span bytes, fallback_summary *out);
/* Those of which the vault has any. */
fallback_groups fallback_summary_groups(const fallback_summary *summary);

typedef struct {
    digest vault;
    bool objects;    /* or else packages */
    uint64_t cursor; /* 0 at first, and then from the last reply */
} list_fallbacks_request;
void list_fallbacks_request_encode(const list_fallbacks_request *request, buf *out);
STATUS list_fallbacks_request_decode(const message *request, list_fallbacks_request *out);

typedef struct {
    uint64_t cursor; /* 0 at the end */
    id_list ids;     /* of the pieces that were replaced */
    buf storage;
} list_fallbacks_reply;
void list_fallbacks_reply_free(list_fallbacks_reply *reply);
void list_fallbacks_reply_encode(const list_fallbacks_reply *reply, buf *out);
STATUS list_fallbacks_reply_decode(span bytes, list_fallbacks_reply *out);

typedef struct {
    digest vault;
    bool reverts; /* they take the place of what replaced them. Otherwise they are deleted */
    fallback_groups groups;
    uint32_t entry;       /* from the summary with which the caller began to verify */
    bool keeps_stand_ins; /* of the erased snapshots that come back. Otherwise those are forgotten */
} end_fallbacks_request;
void end_fallbacks_request_encode(const end_fallbacks_request *request, buf *out);
STATUS end_fallbacks_request_decode(const message *request, end_fallbacks_request *out);
