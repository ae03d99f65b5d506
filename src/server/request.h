/* One request on its way through the server, and what every handler may ask about it.
 *
 * The *staff* are the admins and the operators. They look after every vault's storage, so only they are told
 * figures that depend on other vaults. */
#pragma once

#include "catalog/suspects.h"
#include "format/keeping.h"
#include "journal/turn.h"
#include "protocol/messages.h"
#include "server/block_cache.h"
#include "server/server.h"
#include "server/view.h"

struct server {
    key_view keys;
    block_cache blocks;
    struct access_log *access_log;   /* NULL unless it keeps one */
    double tend_at;                  /* when server_tend has work again */
    bool is_embedded;                /* in its only client's process */
    uint64_t quota;                  /* for each vault; 0 for none */
    int64_t keep_deleted_seconds;    /* its period; 0 for none */
    _Atomic uint64_t arriving_bytes; /* that uploads are storing just now */
};

/* The objects in a reply, from which the access log learns which snapshots were opened. */
typedef struct {
    size_t summary_count;
    int64_t summary; /* the last of those */
    serials others;
} served_objects;

typedef struct {
    server *server;
    repository *repo;
    key_view *keys;
    const caller *caller;
    const message *message;
    buf *reply;
    served_objects served; /* GET_OBJECTS fills it in */

    /* Authorising the request sets these, and request_transact brings them up to date. */
    team_roster *roster;
    const member *member;         /* the caller */
    vault_view *vault;            /* of an operation on one vault */
    const record *head;           /* that vault's newest record */
    deletion_mark vault_deletion; /* and its mark */

    journal_position position; /* of the catalog, when this attempt began */
    size_t attempt;            /* from 0 */
    bool starts_again;         /* set by request_start_again */
} server_request;

/* A journal_step of a request. */
typedef status request_step(server_request *request, journal_turn *turn, void *context);
/* Runs the step in a turn, after authorising the request once more against the state that the turn builds on.
 */
STATUS request_transact(server_request *request, turn_kind kind, request_step *step, void *context);
/* The same without authorising, for tidying up after a change that may have taken the caller's own right
 * away. */
STATUS request_follow_up(server_request *request, turn_kind kind, request_step *step, void *context);
/* Has the request start again if a recovery has started another line since it began, which changes every
 * serial. */
STATUS request_require_same_line(server_request *request, const journal_position *now);
/* Whether a store or the catalog has so little room that steps must be small. */
bool request_is_short_of_space(const server_request *request);
/* A handler returns this when another writer got in its way. The server then runs it again. */
STATUS request_start_again(server_request *request);
/* Long work calls this often. It fails if the caller has cancelled or gone away. */
STATUS request_progress(const server_request *request, uint64_t done, uint64_t total);
/* The same, for work that cannot tell how far it is. */
STATUS request_keep_alive(const server_request *request);
/* The same, for a step that should leave the progress line of a client in this process alone. */
STATUS request_keep_remote_alive(const server_request *request);

/* The uploads that the caller may refer to: any of the vault's, or for a non-reader only their own. */
piece_scope request_scope(const server_request *request, piece_kind kind);
/* ERR_STALE unless this is the vault's newest epoch. */
STATUS request_require_newest_epoch(const server_request *request, uint32_t epoch);
/* ERR_STALE or ERR_DENIED unless new data may be sealed under this epoch. */
STATUS request_require_writable_epoch(const server_request *request, uint32_t epoch);

typedef VEC(vault_state) vault_states;
typedef bool vault_right(const record *r, const member *m);
/* Appends the vaults on which the caller has that right, in the order of their ids. `broken` gets a message
 * for each vault whose records do not verify. */
STATUS request_vaults(server_request *request, db *conn, vault_right *right, vault_states *out,
                      strings *broken);
/* NULL if the list has no such vault. */
const vault_state *vault_by_id(const vault_states *list, int64_t id);

/* Several requests say with a flag which kind of ids they carry. */
static inline piece_kind piece_kind_of(bool objects) {
    return objects ? PIECE_OBJECT : PIECE_PACKAGE;
}
