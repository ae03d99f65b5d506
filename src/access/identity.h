/* An identity: one member's private keys, what they trust, and where the repository is. */
#pragma once

#include "access/roster.h"

#define IDENTITY_MAX_BYTES (64 * KIB)

/* Where verification of the rosters starts. With number 0 it is the first roster that has this root. */
typedef struct {
    digest repository;
    sign_public root;
    uint32_t number;
    digest hash;
} trust_anchor;
trust_anchor anchor_at(const team_roster *r);
bool anchor_matches(const trust_anchor *anchor, const team_roster *r);

typedef struct {
    char name[NAME_SIZE], vault[NAME_SIZE]; /* either may be empty */
    digest vault_id;                        /* of that vault; zero if it is not known */
    char *address;                          /* may be NULL */
    bool anchored, has_keys;
    trust_anchor anchor;
    secret_key seed;
    buf locked_seed; /* under a passphrase; then the private keys are unset until identity_unlock */
    sign_pair sign;
    box_pair box;
    uint8_t version; /* of the file */
} identity;
void identity_free(identity *id);

void identity_generate(identity *id);
/* Whether both public keys are equal. */
bool identity_has_same_keys(const identity *a, const identity *b);
void identity_set_seed(identity *id, const secret_key *seed);
void identity_set_address(identity *id, const char *address);
STATUS identity_unlock(identity *id, span passphrase);
/* An empty passphrase removes the lock. */
STATUS identity_lock(identity *id, span passphrase);

/* The file is JSON. Without its keys, it is what a new member and an admin send each other. */
STATUS identity_decode(span text, const char *file_name, identity *out);
void identity_encode(const identity *id, bool with_keys, buf *out);
