/* Following the chain of rosters, and the rules by which one follows another. */
#pragma once

#include "access/roster.h"
#include "base/idmap.h"

/* A slot whose rights one step of a walk has changed. */
typedef struct {
    uint32_t slot;
    bool has_gained; /* an attribute */
    bool is_demoted; /* as in roster_demotes */
} changed_slot;

/* A step changes the roster in place, and so costs only as much as its layer is large. If anybody else holds
 * a reference to the roster, the step copies it first. */
typedef struct {
    team_roster *roster;       /* where the walk has come to. It holds a reference */
    VEC(changed_slot) changes; /* by the last step */
    idmap taken;               /* every name and key that a slot has had, once a step has needed them */
} roster_walk;
void roster_walk_free(roster_walk *walk);

/* Goes on to the next roster, whose stored bytes those are. ERR_DAMAGED unless it directly follows the
 * walk's, under its root key and one of its admins. After a failure the walk is still at a roster that says
 * the same as before. */
STATUS roster_walk_step(roster_walk *walk, span bytes);
