/* All that someone could have kept, and all that it opens in the raw files of a world's repository.
 * Nothing here asks a server, or looks at who has a right. */
#pragma once

#include "support/world.h"

typedef struct {
    digest vault;
    uint32_t epoch;
    key_state state;
} known_state;

typedef struct {
    VEC(box_pair) boxes;
    const authority *master; /* set it for someone who kept a copy of the authority */
    VEC(buf) abe_keys;
    VEC(rsa_key *) derivations;
    VEC(known_state) states;
    size_t near_misses; /* pooled keys that satisfied a policy on paper, and did not open its state */
} stolen_keys;
void stolen_keys_free(stolen_keys *stolen);

/* Adds the private keys in NAME.id, and gathers. */
void stolen_keys_take(stolen_keys *stolen, const char *name);
/* Opens every keyring and derivation key that it can, then every key state with its ABE keys pooled in every
 * way, and derives. */
void stolen_keys_gather(stolen_keys *stolen);
/* Unwinds its states, and winds them with every key that it has, private or public. */
void stolen_keys_derive(stolen_keys *stolen);
/* Whether it has the state of the vault's newest record. */
bool stolen_keys_have_newest(const stolen_keys *stolen, const vault *v);
/* Tries every state at every offset of every file, and counts the objects from that epoch on that open.
 * It finds those of up to 2 KiB, in the first eight epochs. */
size_t stolen_keys_count_opened(const stolen_keys *stolen, uint32_t from_epoch);

typedef VEC(buf) raw_files;
/* The contents of every file under the directory. */
raw_files raw_files_read(const char *directory);
void raw_files_free(raw_files *files);
