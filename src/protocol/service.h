/* A service as a client sees it: the storage server or a key manager, in this process or over TLS. It takes
 * encoded messages, which protocol/messages.h defines. Every operation may be repeated, and calls are
 * thread-safe. */
#pragma once

#include "access/roster.h"

/* The numbers travel in the wire protocol. */
typedef enum {
    OP_GET_ROSTERS = 1,
    OP_PUT_ROSTER = 2,
    OP_GET_KEYRING = 3,
    OP_PUT_KEYRINGS = 4,
    OP_GET_DERIVATION = 5,
    OP_PUT_DERIVATION = 6,
    OP_LIST_VAULTS = 7,
    OP_CREATE_VAULT = 8,
    OP_GET_RECORDS = 9,
    OP_PUT_RECORD = 10,
    OP_GET_STATE = 11,
    OP_VAULT_INFO = 12,
    OP_PUT_PACKAGES = 13,
    OP_PUT_OBJECTS = 14,
    OP_HAVE = 15,
    OP_COMMIT = 16,
    OP_GET_PACKAGES = 17,
    OP_GET_OBJECTS = 18,
    OP_LIST_SNAPSHOTS = 19,
    OP_FORGET = 20,
    OP_OLD_OBJECTS = 21,
    OP_RESEAL = 22,
    OP_RETIRE = 23,
    OP_PRUNE = 24,
    OP_CHECK = 25,
    OP_STATS = 26,
    OP_TOTALS = 27,
    /* Release 1.0 lacks those from here on. */
    OP_REPORT_BAD = 28,
    OP_LIST_SUSPECTS = 29,
    OP_GET_SUBSTITUTIONS = 30,
    OP_RETIRE_PACKAGES = 31,
    OP_GET_SUSPENSIONS = 32,
    OP_PUT_SUSPENSION = 33,
    OP_LIST_VAULT_PAGE = 34,
    OP_PRUNE_TO_LIMIT = 35,
    OP_PLAN_WRAPPING = 36,
    OP_BEGIN_WRAPPING = 37,
    OP_LIST_UNWRAPPED = 38,
    OP_PUT_WRAPPED = 39,
    OP_GET_ACCESS_LOG = 40,
    OP_CONFIRM_WRAPPED = 41,
    OP_END_WRAPPING = 42,
    OP_FIND_VAULTS = 43,
    OP_DELETE_VAULT = 44,
    OP_UNDELETE_VAULT = 45,
    OP_UNDELETE = 46,
    OP_HOLD = 47,
    OP_LIST_KEPT = 48,
    OP_COUNT_KEPT = 49,
    OP_CHECK_SAMPLE = 50,
    OP_GET_FALLBACKS = 51,
    OP_LIST_FALLBACKS = 52,
    OP_GET_FALLBACK_STATE = 53,
    OP_END_FALLBACKS = 54,
    OP_LIST_MIRRORS = 55,
    OP_COMMIT_IN_PLACE = 56,
    OP_PURGE = 57,
    STORAGE_OP_END,
    /* The key manager's. */
    OP_OFFER_ROSTER = 64,
    OP_GET_KEYS = 65,
    OP_OFFER_PROMOTION = 66,
    OP_GET_KEPT_ROSTERS = 67,
    /* Both services answer this one. */
    OP_NEWEST_FORMAT = 96,
} opcode;

#define MESSAGE_MAX (16 * MIB)
/* A message that carries packages or objects aims at the first size, and may reach the second. */
#define BATCH_BYTES (4 * MIB)
#define BATCH_MAX_BYTES (8 * MIB)
enum { BATCH_MAX_ITEMS = 8192 };

/* Set in the length of a piece that the server could not read. */
#define PIECE_UNREADABLE ((uint32_t)1 << 31)
/* What HAVE says of a piece. A lost one is still referred to, and an upload heals it. A retired package
 * has been given up for its substitution. */
typedef enum { HAVE_NO, HAVE_YES, HAVE_LOST, HAVE_RETIRED } have_state;
/* What GET_OBJECTS adds below the objects that were asked for: nothing, directories, or recipes too. The last
 * leaves out all that is older than the backup which uploaded the first object. Release 1.0 lacks it. */
typedef enum { PREFETCH_NONE, PREFETCH_DIRECTORIES, PREFETCH_ALL, PREFETCH_RECENT } prefetch_mode;

/* Names one backup, so that prune spares its uploads. */
typedef struct {
    uint8_t b[16];
} run_token;

typedef struct {
    opcode op;
    span fields;
    span bulk; /* the packages of OP_PUT_PACKAGES and OP_PUT_WRAPPED, which are never copied */
} message;

typedef struct service service;
struct service {
    /* Sends the request once, and appends to `reply`. */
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
void service_close(service *s);
DEFINE_OWNED(service, service_close)
