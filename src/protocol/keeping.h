/* The operations on what is deleted and kept, and on holds. protocol/messages.h has the conventions. */
#pragma once

#include "format/keeping.h"
#include "protocol/fields.h"

/* A mark that is not deleted travels as one byte, and is decoded as zeros. */
void deletion_mark_write(const deletion_mark *mark, buf *out);
void deletion_mark_read(reader *in, deletion_mark *out);

/* The reply of FORGET and of DELETE_VAULT. It is empty if nothing is kept. */
typedef struct {
    int64_t until; /* it can be undeleted until then at least; 0 if it is not kept */
} expiry_reply;
void expiry_reply_encode(const expiry_reply *reply, buf *out);
STATUS expiry_reply_decode(span bytes, expiry_reply *out);

typedef struct {
    digest vault;
    signature signature; /* see vault_deletion_sign */
} delete_vault_request;
void delete_vault_request_encode(const delete_vault_request *request, buf *out);
STATUS delete_vault_request_decode(const message *request, delete_vault_request *out);

typedef struct {
    digest vault;
} undelete_vault_request;
void undelete_vault_request_encode(const undelete_vault_request *request, buf *out);
STATUS undelete_vault_request_decode(const message *request, undelete_vault_request *out);

/* Each request of the next two kinds is one entry of the journal. */
enum { KEEPING_MAX_SNAPSHOTS = 1024 };

typedef struct {
    digest vault;
    id_list snapshots;
} undelete_request;
void undelete_request_encode(const undelete_request *request, buf *out);
STATUS undelete_request_decode(const message *request, undelete_request *out);

typedef struct {
    digest vault;
    bool releases;
    id_list snapshots;
    span reason; /* empty in a release */
} hold_request;
void hold_request_encode(const hold_request *request, buf *out);
STATUS hold_request_decode(const message *request, hold_request *out);

enum { KEPT_PER_PAGE = 1024 };

typedef struct {
    digest vault;
    bool with_deleted; /* otherwise only snapshots that are held, and not deleted */
    bool with_erased;  /* among the deleted ones. Only an admin gets them, to endorse them */
    digest from;       /* zero for the first page */
} list_kept_request;
void list_kept_request_encode(const list_kept_request *request, buf *out);
STATUS list_kept_request_decode(const message *request, list_kept_request *out);

typedef struct {
    digest id;
    deletion_mark deletion; /* its own, or else its vault's */
    span root;              /* of a deleted one, unless that is lost */
    snapshot_holds holds;
} kept_snapshot;
typedef struct {
    digest next; /* the `from` of the next page; zero after the last */
    VEC(kept_snapshot) snapshots;
    buf storage;
} list_kept_reply;
void list_kept_reply_free(list_kept_reply *reply);
void list_kept_reply_encode(const list_kept_reply *reply, buf *out);
STATUS list_kept_reply_decode(span bytes, list_kept_reply *out);

typedef struct {
    bool with_sizes;
    digest from; /* zero for the first page */
} count_kept_request;
void count_kept_request_encode(const count_kept_request *request, buf *out);
STATUS count_kept_request_decode(const message *request, count_kept_request *out);

/* What one vault keeps. */
typedef struct {
    digest vault;
    char name[NAME_SIZE];
    deletion_mark deletion; /* of the vault itself */
    uint64_t deleted;       /* snapshots that can be undeleted */
    uint64_t expired;       /* and those that the next prune removes */
    uint64_t held;
    int64_t next_expiry; /* among the deleted ones that are not held; 0 if there is none */
    uint64_t bytes;      /* that only deleted and expired ones refer to; 0 unless it was asked for */
} kept_totals;
typedef VEC(kept_totals) kept_totals_list;
typedef struct {
    digest next; /* the `from` of the next page; zero after the last */
    kept_totals_list vaults;
} count_kept_reply;
void count_kept_reply_free(count_kept_reply *reply);
void count_kept_reply_encode(const count_kept_reply *reply, buf *out);
STATUS count_kept_reply_decode(span bytes, count_kept_reply *out);
