/* Holding the chain of rosters against what a client trusts: its identity's anchor, and the roster that its
 * machine last saw. */
#pragma once

#include "access/identity.h"
#include "client/last_seen.h"
#include "protocol/service.h"

/* Replaces `*roster`, which is NULL or one that an earlier call gave, with the newest. It tells the service
 * whom to believe, and remembers what it has seen. ERR_DAMAGED for a rollback or a fork, unless a promotion
 * accounts for it. After a failure the caller still drops `*roster`. */
STATUS follow_pinned_rosters(service *storage, const trust_anchor *anchor, last_seen_files *files,
                             team_roster **roster);
