#include "client/admin/first_roster.h"

#include <stdio.h>

#define FOUNDER_NAME "admin"
enum { FIRST_GENERATION = 1 };

void founder_identity(const authority *master, uint32_t generation, identity *out) {
    SCOPED(secret_key) seed;
    authority_founder(master, generation, &seed);
    identity_set_seed(out, &seed);
}

static member *append_founder(team_roster *first, const identity *keys) {
    member *founder = roster_append(first, NULL);
    snprintf(founder->name, sizeof founder->name, FOUNDER_NAME);
    founder->sign_key = keys->sign.public;
    founder->box_key = keys->box.public;
    strings_add(&founder->attributes, ADMIN_ATTRIBUTE);
    roster_advance_attribute(first, ADMIN_ATTRIBUTE);
    return founder;
}

status first_roster_make(const settings *chosen, uint8_t format, authority *master, team_roster **out,
                         buf *founder_keyring) {
    OWNED(team_roster) first = roster_new();
    first->number = 1;
    first->version = format;
    first->settings = *chosen;
    random_bytes(&first->repository, sizeof first->repository);

    SCOPED(keyring) secrets = {.oprf_secret = SECRET_BUF};
    random_bytes(&secrets.chunker_secret, sizeof secrets.chunker_secret);
    TRY(oprf_generate(chosen->oprf, &secrets.oprf_secret, &first->oprf_public));
    authority_advance(master, first);

    SCOPED(identity) founder_keys = {0};
    founder_identity(master, FIRST_GENERATION, &founder_keys);
    member *founder = append_founder(first, &founder_keys);
    TRY(authority_store_secrets(master, first, &secrets));
    TRY(authority_issue(master, first, founder, &secrets, &(keys_in_use){0}, founder_keyring));

    SCOPED(sign_pair) root;
    authority_root(master, FIRST_GENERATION, &root);
    TRY(roster_sign(first, &founder_keys.sign, &root, &root));
    master->anchor = anchor_at(first);
    *out = TAKE(first);
    return OK;
}
