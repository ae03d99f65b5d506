/* The storage service as a client sees it: one call, in process or over TLS. docs/protocol.md has each
 * operation's request and reply. Every operation may be repeated, and calls are thread-safe. */
#pragma once

#include "access/roster.h"

/* The numbers travel in the wire protocol. */
typedef enum {
    OP_GET_ROSTERS = 1,
    OP_PUT_ROSTER,
    OP_GET_KEYRING,
    OP_PUT_KEYRINGS,
    OP_GET_DERIVATION,
    OP_PUT_DERIVATION,
    OP_LIST_VAULTS,
    OP_CREATE_VAULT,
    OP_GET_RECORDS,
    OP_PUT_RECORD,
    OP_GET_STATE,
    OP_VAULT_INFO,
    OP_PUT_PACKAGES,
    OP_PUT_OBJECTS,
    OP_HAVE,
    OP_COMMIT,
    OP_GET_PACKAGES,
    OP_GET_OBJECTS,
    OP_LIST_SNAPSHOTS,
    OP_FORGET,
    OP_OLD_OBJECTS,
    OP_RESEAL,
    OP_RETIRE,
    OP_PRUNE,
    OP_CHECK,
    OP_STATS,
    OP_TOTALS,
    OP_REPORT_BAD,
    OP_LIST_SUSPECTS,
    STORAGE_OP_END,
    /* The key manager's. */
    OP_OFFER_ROSTER = 64,
    OP_GET_KEYS,
} opcode;

#define MESSAGE_MAX (16 * MIB)
/* What a request or a reply that carries packages or objects aims at, and may reach. */
#define BATCH_BYTES (4 * MIB)
#define BATCH_MAX_BYTES (8 * MIB)
enum { BATCH_MAX_ITEMS = 8192 };

/* In a reply to OP_GET_PACKAGES, beside a length. */
#define PIECE_UNREADABLE ((uint32_t)1 << 31)
typedef enum { HAVE_NO, HAVE_YES, HAVE_LOST } have_state;
typedef enum { PREFETCH_NONE, PREFETCH_DIRECTORIES, PREFETCH_ALL } prefetch_mode;

/* Names one backup, so that prune spares its uploads. */
typedef struct {
    uint8_t b[16];
} run_token;

typedef struct {
    opcode op;
    span fields;
    span bulk; /* the packages of OP_PUT_PACKAGES, which are never copied */
} message;

typedef struct service service;
struct service {
    status (*call)(service *s, const message *request, buf *reply);
    /* Tells a remote service whom to believe. NULL in process. */
    status (*trust)(service *s, team_roster *roster);
    void (*close)(service *s);
    /* Opens one more connection for later calls, if it can. NULL in process. */
    void (*connect)(service *s);
};

/* After this many attempts at a service that is down, a notice says why nothing moves. */
enum { QUIET_RETRIES = 4 };

/* Replaces the contents of `reply`, which may be NULL. Tries again, with back-off, while the service is
 * unavailable. */
STATUS service_call(service *s, const message *request, buf *reply);
static inline STATUS service_ask(service *s, opcode op, const buf *fields, buf *reply) {
    return service_call(s, &(message){op, fields ? buf_span(fields) : (span){0}}, reply);
}
void service_close(service *s);
DEFINE_OWNED(service, service_close)
