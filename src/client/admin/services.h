/* What an admin does to the roster's servers and key managers. Each takes a roster_change with its session
 * and custody. */
#pragma once

#include "client/admin/roster_change.h"

/* Adds the change's one enrollee. */
STATUS service_add(roster_change *change, member_kind kind, const char *address);
STATUS service_remove(roster_change *change, const char *name);
/* A key manager is also told at its old address. It costs only a warning if that fails. */
STATUS service_set_address(roster_change *change, const char *name, const char *address);
