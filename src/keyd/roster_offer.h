/* Bringing a key manager the rosters that it lacks. */
#pragma once

#include "protocol/service.h"

/* Where the rosters come from that a key manager lacks. `get` appends the stack of the one with that number,
 * and then any number of those that follow, each as it is stored. It calls roster_offer_add for that. */
typedef struct {
    status (*get)(void *context, uint32_t number, buf *out);
    void *context;
} roster_supplier;
/* It leaves out what would follow a roster of version 1, since those have no length and go one at a time. */
void roster_offer_add(buf *offer, span roster);

/* Brings one key manager up to that roster, also from a line that it supersedes. It tries once, and for at
 * most about a minute; the manager keeps what it has taken by then. */
STATUS offer_rosters(service *manager, roster_supplier rosters, const team_roster *newest);

/* Runs the task for each of the roster's key managers, side by side, so that one that hangs does not keep a
 * revocation from the others. Returns whether it gave true for all. */
typedef bool manager_task(void *context, const member *manager);
bool for_each_key_manager(const team_roster *roster, manager_task *task, void *context);
