/* The key manager: it holds the OPRF secret and the roster, and answers members at a limited rate. */
#pragma once

#include "access/identity.h"
#include "server/server.h"

typedef struct keyd keyd;

/* For each member, in keys. Zero means the default below, which is scaled up if a key covers less than 1 MiB.
 */
typedef struct {
    double per_second, burst;
} rate_limit;
enum { DEFAULT_KEY_RATE = 2000, DEFAULT_KEY_BURST = 250000 };

/* Borrows the identity. The newest roster, and an archive of all that it has followed, are kept in
 * `state_directory`. */
STATUS keyd_open(const identity *me, const char *state_directory, rate_limit limit, keyd **out);
void keyd_close(keyd *k);
DEFINE_OWNED(keyd, keyd_close)

STATUS keyd_handle(keyd *k, const caller *from, const message *request, buf *reply);
/* NULL until it has been given one. The caller drops it. */
team_roster *keyd_roster(keyd *k);
