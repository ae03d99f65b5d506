/* The key service as a client sees it: message-locked keys for fingerprints. Thread-safe. */
#pragma once

#include "keyd/panel.h"

typedef struct key_service key_service;

/* In process, for a repository whose members hold the secret. */
STATUS key_service_local(oprf_kind kind, span secret, key_service **out);
/* Over the roster's key managers, of which there must be one. It passes over those that are down, slow or
 * wrong. When one fails it looks for a newer roster, and goes on with that one's managers and shares. */
STATUS key_service_remote(team_roster *roster, const manager_access *access, key_service **out);
void key_service_close(key_service *k);
DEFINE_OWNED(key_service, key_service_close)

/* Waits, and says so, while it is throttled. ERR_MISSING_REFERENCE if the last key manager has been removed.
 */
STATUS key_service_get(key_service *k, const digest *inputs, size_t count, mle_key *keys);
