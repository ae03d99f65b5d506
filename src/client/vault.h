/* A vault as a client holds it: its verified chain of records and, once needed, its keys.
 * Only `id` and `s->storage` may be used from several threads. */
#pragma once

#include "access/key_walk.h"
#include "client/session.h"
#include "format/snapshot.h"
#include "protocol/erasing.h"
#include "protocol/vaults.h"

#include <pthread.h>

typedef struct {
    session *s;
    digest id;
    chain records;
    deletion_mark deletion; /* as the server said when the vault was opened */
    char *objection;        /* why this machine must not back up into it, as lost_record.h decides; or NULL */
    uint32_t unlocked;      /* the epoch of `state`; 0 before vault_unlock */
    key_state state;
    key_walk oldest; /* the earliest epoch whose key has been needed */
    /* box_pairs, from the epoch of `state` back to `oldest`. One that was given up is zeros. */
    buf epoch_keys;
    object_key recent[64]; /* a cache for vault_unseal */
    buf wrap_keys;         /* secret_keys, for the same epochs */
    struct {
        uint32_t epoch;
        secret_key key;
    } fetched_wrap_key; /* of an epoch after that of `state` */
    pthread_mutex_t unsealing;
    pthread_mutex_t changing; /* held to change the records or the state. It is taken after `unsealing` */
} vault;
void vault_free(vault *v);
typedef VEC(vault) vaults;
void vaults_free(vaults *list);

static inline const record *vault_head(const vault *v) {
    return chain_head(&v->records);
}

/* The vault named in the identity, or else after the member. */
const char *default_vault_name(const session *s);
/* ERR_NOT_FOUND if there is none. */
STATUS vault_open(session *s, const char *name, vault *out);
/* The same, but the vault may be one that is deleted and kept. */
STATUS vault_open_even_if_deleted(session *s, const char *name, vault *out);
/* Makes the vault the identity's default, by its id as well as its name, and says who owns it. */
void vault_bind(const record *head, const team_roster *roster, identity *id);
STATUS vault_make_default(session *s, const char *name, identity *id);
typedef enum {
    LIVE_VAULTS,
    ALL_VAULTS,  /* those with a final record too */
    KEPT_VAULTS, /* all that have a key: the live ones, and those that are deleted and kept */
} vault_selection;
/* All the vaults that the member has a right on, sorted by name. With `damaged`, a vault that does not verify
 * costs a warning and is counted there; without, it is an error. */
STATUS vaults_open(session *s, vault_selection selection, vaults *out, size_t *damaged);
/* The same with the deleted ones, and without the warnings. */
STATUS vaults_open_quietly(session *s, vaults *out, size_t *damaged);
/* Extends the chain to the newest record. Unlike vault_refresh, it does not hold that against what was last
 * seen. */
STATUS vault_fetch_records(vault *v);
STATUS vault_refresh(vault *v);

/* What this machine last saw under one vault's name. */
typedef struct {
    record record;
    uint32_t promotions; /* how many had come before it */
} seen_record;
typedef VEC(seen_record) seen_records;
void seen_records_free(seen_records *list);
/* Appends those of all names, as far as the records themselves were kept. */
STATUS vaults_recall(const last_seen_files *files, seen_records *out);

typedef vault_info_reply vault_info;
/* `own_snapshot` may be NULL. In a vault without objects, `oldest_epoch` is the newest. */
STATUS vault_get_info(const vault *v, const digest *own_snapshot, vault_info *out);

/* Opens the newest key state with the member's attributes. */
STATUS vault_unlock(vault *v);
/* Takes the key state of the newest record. */
void vault_set_state(vault *v, const key_state *state);
/* Takes a record that this client has just published, with its state. */
STATUS vault_adopt(vault *v, const record *r, const key_state *state);
/* Appends the object's body. If the vault was rekeyed meanwhile, it fetches the new key. */
STATUS vault_unseal(vault *v, const object_view *view, buf *body);
/* The same for a thread that works beside the vault's own, which may only unseal meanwhile. */
STATUS vault_unseal_on_any_thread(vault *v, const object_view *view, buf *body);
/* The key under which that epoch's packages are wrapped. Any thread may ask for it. */
STATUS vault_wrap_key(vault *v, uint32_t epoch, secret_key *out);
/* A fresh key for sealing objects under the newest epoch. The vault need not be unlocked. */
STATUS vault_sealing_key(const vault *v, object_key *out);
/* Fills in the fields of `root` that follow from the vault and the member, signs it, and commits it. `damage`
 * is what vault_get_info gave before the first upload. */
STATUS vault_commit(const vault *v, snapshot *root, const run_token *token, uint64_t damage);
/* The same for a stand-in, in one step with the fate of its original. The stand-in of a deleted snapshot is
 * deleted too. ERR_NOT_FOUND if the vault no longer has the original, and ERR_DENIED if that is held and is
 * not to stay.
 *
 * An erase calls run_token_mark_erasing on the token of each of its runs, or a quota may refuse its uploads.
 */
STATUS vault_commit_in_place(const vault *v, snapshot *root, const run_token *token, uint64_t damage,
                             const digest *original, original_fate fate);
