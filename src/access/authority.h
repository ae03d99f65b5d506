/* The authority, and the keyrings that it issues to members.
 *
 * Each generation of the authority is one seed, from which its root key, its ABE master key, the founder's
 * keys and the key that opens the roster's secrets derive. Old seeds are kept for vaults that a rotation
 * has yet to reach. */
#pragma once

#include "access/identity.h"

#define AUTHORITY_MAX_BYTES MIB
#define KEYRING_MAX_BYTES (4 * MIB)

typedef struct {
    buf seeds; /* secret_keys; the one for generation g is the g-th, from 1 */
    trust_anchor anchor;
    uint8_t version;
} authority;
void authority_free(authority *a);

STATUS authority_seal(const authority *a, span passphrase, buf *out);
STATUS authority_open(span bytes, span passphrase, authority *out);

/* Makes a fresh seed for the generation after the draft's, and puts its public keys in the draft. */
void authority_advance(authority *a, team_roster *draft);
/* Puts the public keys of the draft's generation in the draft. */
void authority_publish(const authority *a, team_roster *draft);
/* ERR_DENIED unless this is the authority that the roster names. */
STATUS authority_check(const authority *a, const team_roster *r);
uint32_t authority_generations(const authority *a);
void authority_root(const authority *a, uint32_t generation, sign_pair *out);
/* The seed of the founder's identity. */
void authority_founder(const authority *a, uint32_t generation, secret_key *seed);

typedef struct {
    uint32_t generation;
    buf key;
} abe_key;

/* What a member holds besides their identity. The authority's own copy has no ABE keys. */
typedef struct {
    secret_key chunker_secret;
    buf oprf_secret; /* empty if only key managers have it */
    VEC(abe_key) abe_keys;
    uint8_t version;
} keyring;
void keyring_free(keyring *k);
STATUS keyring_open(span sealed, const box_pair *holder, keyring *out);
/* Empty if there is no key for that generation. */
span keyring_abe_key(const keyring *k, uint32_t generation);

STATUS authority_open_secrets(const authority *a, const team_roster *r, keyring *secrets);
/* Seals the secrets into the draft for the authority, and deals the OPRF's to the key managers anew. */
STATUS authority_store_secrets(const authority *a, team_roster *draft, const keyring *secrets);

/* What vaults that await a rekey still use: old generations, and old versions of attributes. */
typedef struct {
    VEC(uint32_t) generations;
    strings labels;
} keys_in_use;
void keys_in_use_free(keys_in_use *use);

/* Issues the member's whole keyring, sealed to them, and notes its hash in their slot of the draft. It has
 * the version of `secrets`. */
STATUS authority_issue(const authority *a, const team_roster *draft, member *m, const keyring *secrets,
                       const keys_in_use *use, buf *sealed);
