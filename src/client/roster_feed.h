/* The chain of rosters, as a client gets it from the storage service. */
#pragma once

#include "access/identity.h"
#include "access/roster_chain.h"
#include "keyd/roster_offer.h"

/* Is called after each step. If it keeps a reference to the walk's roster, the next step has to copy that. */
typedef status roster_visitor(void *context, const roster_walk *walk);
/* Walks from roster `first` to the newest, and verifies that each follows the one before. The walk is at the
 * roster before `first`, or else has none, and then nothing vouches for the first one. */
STATUS rosters_follow(service *storage, uint32_t first, roster_walk *walk, roster_visitor *visit,
                      void *context);

/* The number of the first roster that has the anchor's root key, or 0 if there is none. */
STATUS rosters_find_root(service *storage, const trust_anchor *anchor, uint32_t *number);

/* It borrows the pointer to the service, which a session may replace. */
roster_supplier rosters_from(service **storage);
