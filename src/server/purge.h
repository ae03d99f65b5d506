/* Leaving no byte of what nothing uses. The catalog does not know whose unused bytes are, so all of them go.
 */
#pragma once

#include "server/prune.h"

/* After a sweep. `exact` has only its request, its vaults, and the sets to rewrite. Those are left without
 * strays and unused bytes, and damaged/ with only what may salvage something that is in use. */
STATUS remove_unused_bytes(pruning *exact);
/* For a prune whose limit was zero. It fails if that has had to leave a stray or an unused byte. */
STATUS require_nothing_left_over(const pruning *prune);
