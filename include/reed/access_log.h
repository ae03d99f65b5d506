/* The access log: what the servers have handed out, and who has deleted what through them. Access to the
 * stores without a server leaves no trace in it. */
#pragma once

#include "session.h"

/* What a record comes to. The first one that applies counts. */
typedef enum {
    REED_ACCESS_READ,   /* got contents of files */
    REED_ACCESS_REKEY,  /* got ciphertext through the operations of a rekey */
    REED_ACCESS_BACKUP, /* got no such contents, and uploaded to the vault as well */
    REED_ACCESS_BROWSE, /* got listings and recipes, which hold names, stubs and files of up to 128 bytes */
    REED_ACCESS_LIST,   /* got only summaries and the encrypted key state */
    REED_ACCESS_FORGET,
    REED_ACCESS_DELETE_VAULT,
    REED_ACCESS_UNDELETE,
    REED_ACCESS_UNDELETE_VAULT,
    REED_ACCESS_HOLD,
    REED_ACCESS_RELEASE,
    REED_ACCESS_ERASE,
} reed_access_action;

/* What one member did in one vault, from one address and through one server, without a minute's pause. */
typedef struct {
    reed_access_action action;
    reed_time first, last; /* by the server's clock */
    const char *server;
    const char *member;
    uint32_t member_id;  /* tells apart members who had the same name */
    uint32_t slot;       /* tells apart a member's keys before and after a replacement */
    const char *address; /* without the port; NULL if the record stands for several */
    const char *vault;   /* NULL if the record stands for several */
    reed_id vault_id;
    /* As they were sent, so compressed and encrypted. The first is the sum of the others. */
    uint64_t bytes, data_bytes, metadata_bytes, summary_bytes, key_bytes, rekey_bytes;
    const reed_id *snapshots; /* that were opened, or forgotten */
    size_t snapshot_count;
    bool omits_snapshots; /* there may have been more */
    bool has_uploaded;    /* the member was writing to the vault as well */
} reed_access_record;

/* A server has stopped without closing its log. What it served after this time is unknown. */
typedef struct {
    const char *server;
    reed_time time;
} reed_access_gap;

typedef struct {
    size_t listed;
    size_t left_out; /* for want of `all` */
    const reed_access_gap *const *gaps;
    size_t gap_count;
    reed_strings problems;          /* each names a batch that was removed or changed */
    const reed_time *kept_since;    /* older batches have expired; NULL if the search met no expiry */
    const reed_time *unsaved_since; /* NULL unless the server that answered cannot store its log */
    bool is_direct;                 /* this session uses no server, so its own reads leave no trace */
} reed_access_log_report;

/* What is not set lets every record pass. */
typedef struct {
    size_t struct_size;
    const char *vault;       /* which may have been deleted */
    const char *member;      /* who may have been revoked */
    const reed_time *after;  /* only records that end at this second or later */
    const reed_time *before; /* only records that begin before this second */
    bool all;                /* also those in which only summaries and key states were handed out */
} reed_access_log_options;

/* `record` is valid only during the callback. A failure ends the listing, and is returned. */
typedef reed_status reed_access_record_callback(void *context, const reed_access_record *record);
/* Gives the records, the oldest first: all to an admin, and those of their own vaults to an owner. If the
 * log is damaged, it gives what is left, sets `out`, and returns REED_ERR_DAMAGED. */
REED_CHECK reed_status reed_access_log(reed_operation *operation, reed_session *session,
                                       reed_access_record_callback *on_record, void *context,
                                       const reed_access_log_options *options, reed_access_log_report **out);
