/* A service over TLS. Each call has a connection to itself, from a pool, so that many are in flight. */
#pragma once

#include "protocol/service.h"

#define REMOTE_SCHEME "reeds://"

/* `addresses` is HOST:PORT[,HOST:PORT...]; connections are spread over them. The peer must be a service of
 * that kind in the roster that `trust` was last given. Before any roster is known it is asked for nothing
 * but rosters, and `trust` then checks who answered. `upload_limit` is bytes a second, or 0. */
STATUS remote_open(const char *addresses, const sign_pair *key, member_kind kind, uint64_t upload_limit,
                   service **out);
/* The same for one server or key manager of `roster`, at its registered address. */
STATUS remote_open_service(const member *m, const sign_pair *key, team_roster *roster, service **out);
