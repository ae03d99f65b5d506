/* The stored form of the access log. docs/format-access-log.md has the bytes.
 *
 * A server counts what it hands out in a *tally* of records. It keeps the tally in the key store as a *draft*
 * while it grows, and then enters it as the next *batch* of one chain that all servers share. */
#pragma once

#include "access/roster.h"

#define ACCESS_BATCH_MAX_BYTES (14 * MIB)
enum { PEER_ADDRESS_SIZE = 64 };
/* A record ends after this many seconds without a request. */
enum { ACCESS_PAUSE_SECONDS = 60 };

/* The numbers of these two are stored. */
typedef enum {
    ACCESS_READ,
    ACCESS_FORGET,
    ACCESS_DELETE_VAULT,
    ACCESS_UNDELETE,
    ACCESS_UNDELETE_VAULT,
    ACCESS_HOLD,
    ACCESS_RELEASE,
    ACCESS_ERASE,
} access_kind;
typedef enum {
    SERVED_DATA,
    SERVED_METADATA, /* listings, recipes and substitutions */
    SERVED_SUMMARIES,
    SERVED_KEY_STATE,
    SERVED_FOR_REKEY,
    SERVED_KIND_COUNT,
} served_kind;

/* What one member did in one vault from one address, without a pause. */
typedef struct {
    access_kind kind;
    uint32_t member; /* a slot */
    digest vault;    /* zeros if the record stands for several */
    char vault_name[NAME_SIZE];
    char address[PEER_ADDRESS_SIZE]; /* empty if the record stands for several */
    int64_t first, last;             /* seconds since 1970 */
    uint64_t bytes[SERVED_KIND_COUNT];
    bool has_uploaded;    /* the member was writing to the vault as well */
    bool has_committed;   /* which ended the record */
    bool omits_snapshots; /* there were more than those below */
    digests snapshots;    /* that were opened, or changed */
} access_record;
void access_record_free(access_record *record);
void access_record_write(const access_record *record, buf *out);

/* Several drafts and batches may have one tag. Only the one with the highest revision counts. */
typedef struct {
    uint64_t tag;
    uint32_t revision;
    uint32_t server; /* the slot that served the requests */
    int64_t time;    /* of this revision */
    bool is_closed;  /* the server has added nothing to it since */
    VEC(access_record) records;
} access_tally;
void access_tally_free(access_tally *tally);
/* The fields before the records. A tally's encoding is those, and then each record. */
void access_tally_write_head(const access_tally *tally, buf *out);
void access_tally_encode(const access_tally *tally, buf *out);
/* `out` starts zeroed, and is to be freed after a failure too. */
STATUS access_tally_decode(span bytes, access_tally *out);

typedef struct {
    digest repository;
    uint32_t number; /* from 1; 0 in a draft */
    digest previous; /* the hash of the batch before */
    uint32_t signer; /* a slot */
    int64_t time;
    /* Unless it is 0, the batches up to this number have expired, because they were older than `kept_since`.
     */
    uint32_t expired;
    int64_t kept_since;
    span tally; /* encoded, and borrowed */
} access_batch;
/* Replaces the contents of `out`. */
void access_batch_sign(const access_batch *batch, const sign_pair *key, buf *out);
/* ERR_DAMAGED unless it has that number, and one who is or was a server of the roster's repository has signed
 * it. */
STATUS access_batch_verify(span bytes, uint32_t number, const team_roster *roster, access_batch *out);
