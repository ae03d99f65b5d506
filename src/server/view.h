/* The server's verified copy of the roster and of each vault's key records, kept up to date from the key
 * store.
 *
 * The catalog has the number of each chain's newest link, so a server asks the key store only when there is
 * something new. Without a whole journal that number is only a hint, and a chain is first read to its end.
 * Every request that needs a new link reads it for itself, with no lock held, so that a slow read delays
 * nobody else. */
#pragma once

#include "access/identity.h"
#include "base/idmap.h"
#include "base/threads.h"
#include "server/repository.h"

/* A vault's verified records. It, and each record, stays in place until the view is freed. */
typedef struct {
    digest hash;
    int64_t id;            /* of its row in the catalog */
    VEC(record *) records; /* under the view's lock */
} vault_view;

/* A vault at one moment. */
typedef struct {
    vault_view *view;
    const record *head; /* its newest record */
} vault_state;

typedef struct {
    repository *repo;
    pthread_mutex_t lock; /* of all below. Whoever holds it waits neither for the catalog nor for a store */
    team_roster *roster;
    idmap vaults;
    team_roster *proposed; /* valid, but refused for the endorsements that it lacks */
    double proposed_at;
} key_view;

/* With an anchor, every roster since that one is verified. `out` starts zeroed. */
STATUS key_view_open(repository *repo, const trust_anchor *anchor, key_view *out);
void key_view_free(key_view *keys);

/* Replaces `*out`, which may be NULL, with the newest roster. The caller drops it. */
STATUS view_roster(key_view *keys, db *conn, team_roster **out);
/* The same for a caller that has no connection to the catalog. */
STATUS view_fetch_roster(key_view *keys, team_roster **out);
/* ERR_NOT_FOUND if there is no such vault. */
STATUS view_vault(key_view *keys, db *conn, const digest *hash, vault_state *out);
/* NULL if there is no such epoch. */
const record *view_record(key_view *keys, const vault_view *vault, uint32_t epoch);

/* Those whom a valid next roster demotes must sign nothing for a while. Otherwise a member who commits
 * without pause would outdate the endorsements of every roster that revokes them. This hold is for the
 * changes that begin with no suspension: those by release 1.0, and those of an admin's own slot. */
void view_propose(key_view *keys, team_roster *next);
bool view_is_departing(key_view *keys, const team_roster *roster, const member *m);
/* Whether that next roster is the member's. */
bool view_is_proposer(key_view *keys, const team_roster *roster, const member *m);
