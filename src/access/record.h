/* Key records: the signed statement of each epoch of a vault, and the chain that they form. */
#pragma once

#include "access/policy.h"
#include "crypto/regression.h"

#define RECORD_MAX_BYTES (6 * MIB)
#define STATE_MAX_BYTES (4 * MIB)

/* How a reader gets from this epoch's key state to the one before. */
typedef enum {
    LINK_NONE,   /* the first record, or the one that deletes the vault */
    LINK_WOUND,  /* unwind with the modulus in `link` */
    LINK_SEALED, /* a new chain: `link` is the previous state, sealed under this one */
    LINK_BRIDGE, /* a new chain too, which an admin starts in format 2; see key_walk.h */
} link_kind;

typedef struct {
    digest repository;
    digest vault; /* the hash of the first record, where it is stored as zeros */
    digest previous;
    uint32_t epoch; /* from 1 */
    uint32_t roster_number;
    uint32_t signer; /* a slot of the roster */
    int64_t time;
    char name[NAME_SIZE];
    bool deleted;
    uint32_t owner;          /* a member's id */
    uint32_t owner_slot;     /* the owner's slot when this was signed */
    uint32_t admin_version;  /* of the admins' attribute */
    uint32_t generation;     /* of the authority whose ABE keys open the state */
    policy readers, writers; /* besides the owner; admins read too */
    link_kind link_kind;
    buf link;
    box_public seal_key; /* the epoch's public key, to which writers seal objects */
    digest state_hash;   /* of the encrypted key state, which is a blob of its own */
    signature signature;
    buf bytes; /* as they are stored. The hash and the signature are checked on these */
    digest hash;
    uint8_t version;       /* when issuing, 0 takes that of the record before */
    uint8_t state_version; /* in which to issue the key state, which states its own version */
} record;
void record_free(record *r);

STATUS record_decode(span bytes, record *out);
/* Fills in what follows from the roster and the previous record (NULL for the first), encrypts the
 * state under the policy into `state_blob`, and signs. The caller has set name, owner, policies and link. */
STATUS record_issue(record *r, const record *previous, const team_roster *roster, const member *signer,
                    const sign_pair *key, const key_state *state, buf *state_blob);
/* ERR_DENIED if the ABE key does not satisfy the policy. */
STATUS record_open_state(const record *r, const team_roster *roster, span abe_key, span state_blob,
                         key_state *state);
/* ERR_DAMAGED unless this is the state of that epoch. */
STATUS record_check_state(const record *r, const key_state *state);
/* Turns this record's state into that of the record before it. */
STATUS record_unwind(const record *r, const record *previous, key_state *state);

/* ERR_DAMAGED unless `r` may follow `previous`. ERR_STALE if it names a newer roster than `roster`. */
STATUS record_verify(const record *r, const record *previous, const team_roster *roster);
/* False once someone who could open the state has lost that right, until the vault is rekeyed. */
bool record_is_current(const record *r, const team_roster *roster);
/* ERR_DENIED, with what to do about it, unless the record is current. */
STATUS record_require_current(const record *r, const team_roster *roster);
void record_abe_tree(const record *r, const team_roster *roster, abe_tree *tree);

bool may_read(const record *r, const member *m);
bool may_write(const record *r, const member *m);
/* Upload, and sign a snapshot that stands in for another. In format 1 only those who may write do that. */
bool may_upload(const record *r, const member *m);
/* Rekey or delete. */
bool may_govern(const record *r, const member *m);
/* Forget, prune, repair and see status. */
bool may_maintain(const record *r, const member *m);
/* List snapshots, check, and see sizes. */
bool may_inspect(const record *r, const member *m);

/* A vault's verified records, oldest first. */
typedef VEC(record) chain;
STATUS chain_append(chain *c, span bytes, const team_roster *roster);
static inline const record *chain_head(const chain *c) {
    return &c->at[c->n - 1];
}
void chain_free(chain *c);
