/* Operations 7 to 12, and 34: vaults, their key records and their key states. protocol/messages.h has the
 * conventions. */
#pragma once

#include "protocol/keeping.h"

typedef struct {
    span name; /* empty for all the vaults on which the caller has a right */
} list_vaults_request;
void list_vaults_request_encode(const list_vaults_request *request, buf *out);
STATUS list_vaults_request_decode(const message *request, list_vaults_request *out);

typedef struct {
    digest id;
    char name[NAME_SIZE];
    deletion_mark deletion; /* which LIST_VAULTS does not send */
} listed_vault;

typedef struct {
    VEC(listed_vault) vaults;
} list_vaults_reply;
void list_vaults_reply_free(list_vaults_reply *reply);
void list_vaults_reply_encode(const list_vaults_reply *reply, buf *out);
STATUS list_vaults_reply_decode(span bytes, list_vaults_reply *out);

/* FIND_VAULTS takes the request of LIST_VAULTS, and gives its reply with the marks. */
void find_vaults_reply_encode(const list_vaults_reply *reply, buf *out);
STATUS find_vaults_reply_decode(span bytes, list_vaults_reply *out);

enum { VAULTS_PER_PAGE = 4096 };

typedef struct {
    digest after;   /* zero for the first page, and then the last id of the page before */
    uint32_t limit; /* from 1 to VAULTS_PER_PAGE */
} list_vault_page_request;
void list_vault_page_request_encode(const list_vault_page_request *request, buf *out);
STATUS list_vault_page_request_decode(const message *request, list_vault_page_request *out);

typedef struct {
    bool has_more;
    list_vaults_reply page; /* in order of id */
} list_vault_page_reply;
void list_vault_page_reply_free(list_vault_page_reply *reply);
void list_vault_page_reply_encode(const list_vault_page_reply *reply, buf *out);
STATUS list_vault_page_reply_decode(span bytes, list_vault_page_reply *out);

typedef struct {
    span record;
    span state;  /* the encrypted key state */
    bool active; /* sent as in PUT_RECORD, and ignored */
} create_vault_request;
void create_vault_request_encode(const create_vault_request *request, buf *out);
STATUS create_vault_request_decode(const message *request, create_vault_request *out);

typedef struct {
    digest vault;
    uint32_t first; /* the epoch of the first record wanted */
} get_records_request;
void get_records_request_encode(const get_records_request *request, buf *out);
STATUS get_records_request_decode(const message *request, get_records_request *out);

typedef struct {
    uint32_t newest;
    blob_list records; /* from `first` on, as many as fit in a batch */
    buf storage;
} get_records_reply;
void get_records_reply_free(get_records_reply *reply);
void get_records_reply_encode(const get_records_reply *reply, buf *out);
STATUS get_records_reply_decode(span bytes, get_records_reply *out);

typedef struct {
    digest vault;
    span record;
    span state;  /* the encrypted key state; empty for a deletion */
    bool active; /* starts an active rekey, which is unfinished until RETIRE */
} put_record_request;
void put_record_request_encode(const put_record_request *request, buf *out);
STATUS put_record_request_decode(const message *request, put_record_request *out);

/* The reply is the encrypted key state. */
typedef struct {
    digest vault;
    uint32_t epoch;
} get_state_request;
void get_state_request_encode(const get_state_request *request, buf *out);
STATUS get_state_request_decode(const message *request, get_state_request *out);

typedef struct {
    digest vault;
    digest snapshot; /* one of the caller's to look for, or zero */
} vault_info_request;
void vault_info_request_encode(const vault_info_request *request, buf *out);
STATUS vault_info_request_decode(const message *request, vault_info_request *out);

typedef struct {
    uint64_t prune_count;  /* changes when prune takes something from the vault */
    uint64_t damage;       /* changes when something of it is found lost or suspect */
    bool rekeying;         /* an active rekey has yet to finish */
    uint32_t oldest_epoch; /* under which an object is stored; 0 if there is none */
    bool has_snapshot;
    /* These two are sent only if the vault has had a data rekey, which takes format 2. */
    bool wrapping;       /* the latest one is unfinished */
    uint32_t wrap_epoch; /* the oldest in which it leaves a package wrapped; 0 if there was none */
} vault_info_reply;
void vault_info_reply_encode(const vault_info_reply *reply, buf *out);
STATUS vault_info_reply_decode(span bytes, vault_info_reply *out);
