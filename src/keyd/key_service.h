/* The key service as a client sees it: message-locked keys for fingerprints. Thread-safe. */
#pragma once

#include "protocol/service.h"

typedef struct key_service key_service;

/* Where the rosters come from that a key manager lacks. `get` appends the stack of the one with that number,
 * and then any number of those that follow, each as it is stored. It calls roster_offer_add for that. */
typedef struct {
    status (*get)(void *context, uint32_t number, buf *out);
    void *context;
} roster_supplier;
/* It leaves out what would follow a roster of version 1, since those have no length and go one at a time. */
void roster_offer_add(buf *offer, span roster);

/* In process, for a repository whose members hold the secret. */
STATUS key_service_local(oprf_kind kind, span secret, key_service **out);
/* Over key managers, which it takes over. It turns to the next when one is down or answers falsely. */
key_service *key_service_remote(service *const *replicas, size_t count, team_roster *roster,
                                roster_supplier rosters);
void key_service_close(key_service *k);
DEFINE_OWNED(key_service, key_service_close)

/* Waits, and says so, while it is throttled. ERR_MISSING_REFERENCE if the secret has been replaced. */
STATUS key_service_get(key_service *k, const digest *inputs, size_t count, mle_key *keys);

/* Brings one key manager up to the roster with that number. It tries once. */
STATUS offer_rosters(service *manager, roster_supplier rosters, uint32_t newest);
