/* A member of a world who works on one vault over a bare connection. */
#pragma once

#include "support/requests.h"
#include "support/wire.h"
#include "support/world.h"

typedef struct {
    wire c;
    vault v;
    const record *head;
    uint32_t slot;
    sign_pair key;
} party;
void party_free(party *p);
/* The records are read as the founder, so the member needs no right on the vault. */
party party_join(world *w, const char *address, const char *name, const char *vault_name);

STATUS party_put_package(party *p, span package);
/* Uploads what forge_object makes, and sets `id`. */
STATUS party_put_object(party *p, object_kind kind, const digest *target, uint8_t salt, digest *id);
/* Uploads an empty summary, and commits it. */
STATUS party_commit(party *p, uint8_t salt);
have_state party_has(party *p, bool objects, const digest *id);
/* What the server gives for that id; it lasts until the next call. */
span party_get_package(party *p, const digest *id);
