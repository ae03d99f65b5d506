/* What the server's operations share. */
#pragma once

#include "base/idmap.h"
#include "base/threads.h"
#include "format/snapshot.h"
#include "server/server.h"

/* A vault's verified records. They stay in place until the server closes. */
typedef struct {
    digest hash;
    int64_t id;
    VEC(record *) records;
} vault_view;

struct server {
    repository *repo;
    uint64_t quota;
    _Atomic uint64_t arriving; /* bytes that uploads are storing just now */
    pthread_mutex_t lock;      /* of all below. Whoever holds it does not wait for the catalog */
    team_roster *roster;
    idmap vaults;
    team_roster *proposed; /* valid, but refused for the pins that it lacks */
    double proposed_at;
};

/* The catalog has a hint for each chain, which is raised before a link is put in the key store. So a
 * server asks the key store only when there may be something new. */
STATUS view_roster(server *s, db *d, team_roster **out);
/* Those whom a valid next roster demotes must sign nothing for a while. Otherwise a member who commits
 * without pause would outdate the pins of every roster that revokes them. */
void view_propose(server *s, team_roster *next);
bool view_is_departing(server *s, const team_roster *roster, const member *m);
/* ERR_NOT_FOUND if there is no such vault. */
STATUS view_vault(server *s, db *d, const digest *hash, vault_view **view, const record **head);
/* NULL if there is no such epoch. */
const record *view_record(server *s, const vault_view *view, uint32_t epoch);

typedef struct {
    server *server;
    repository *repo;
    const caller *from;
    opcode op;
    reader in;
    span bulk;
    buf *reply;
    team_roster *roster;
    const member *who;
    digest vault_hash;
    vault_view *vault; /* of an operation on one vault */
    const record *head;
    size_t attempt;
    bool again; /* set with ERR_UNAVAILABLE: another writer got in the way, so start over */
} request;

/* ERR_USAGE unless all of the request was read. */
STATUS request_parsed(const request *rq);
/* Takes the turn to write, and authorises the request once more, now that nothing can change. */
STATUS request_write(request *rq, db **d);
STATUS request_again(request *rq);
STATUS request_progress(const request *rq, uint64_t done, uint64_t total);
/* The uploads that the caller may refer to: any of the vault's, or for a non-reader only their own. */
piece_scope request_scope(const request *rq, bool objects);
/* ERR_STALE or ERR_DENIED unless new data may be sealed under this epoch. */
STATUS request_check_epoch(const request *rq, uint32_t epoch);

typedef struct {
    vault_view *view;
    const record *head;
} vault_state;
typedef VEC(vault_state) vault_states;
typedef bool vault_right(const record *r, const member *m);
/* The vaults on which the caller has that right, in order of id. `broken` gets a message for each vault
 * whose records do not verify; if it is NULL, such a vault is an error. */
STATUS request_vaults(request *rq, db *d, vault_right *right, vault_states *out, strings *broken);
const vault_state *vault_by_id(const vault_states *list, int64_t id);
bool may_see(const record *r, const member *m);

typedef status handler(request *rq);
handler handle_get_rosters, handle_put_roster, handle_get_keyring, handle_put_keyrings, handle_get_derivation,
    handle_put_derivation, handle_list_vaults, handle_create_vault, handle_get_records, handle_put_record,
    handle_get_state, handle_vault_info, handle_put_packages, handle_put_objects, handle_have, handle_commit,
    handle_get_packages, handle_get_objects, handle_list_snapshots, handle_forget, handle_old_objects,
    handle_reseal, handle_retire, handle_prune, handle_check, handle_stats, handle_totals, handle_report_bad,
    handle_list_suspects;

/* Deletes the encrypted key states up to that epoch, but for its own. Those of later epochs stay: the turn to
 * write is lost without notice when a connection breaks, so `head` may be the newest no longer. */
STATUS sweep_states(const repository *repo, const record *head);
/* Moves all of a deleted vault's snapshots to the trash. */
STATUS forget_vault(request *rq, const vault_view *vault);
