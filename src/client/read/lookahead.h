/* For a walk that goes through one snapshot after another, and skips what they have in common. An object
 * reader cannot tell what such a walk will skip, and ends up asking for each object by itself. This fetches
 * all that is new in a snapshot beforehand, with a request for each level of its tree, and while the snapshot
 * before it is walked. It only saves time, so it never fails. */
#pragma once

#include "client/vault.h"

typedef struct lookahead lookahead;
/* `takes_recipes` is for a walk that reads files' extents. */
NONNULL lookahead *lookahead_new(const vault *v, bool takes_recipes);
void lookahead_free(lookahead *ahead);
DEFINE_OWNED(lookahead, lookahead_free)

/* Before the walk of each snapshot. `following` is the root of the next one, and may be NULL. It fetches
 * nothing if the last walk took only a few objects. */
void lookahead_begin(lookahead *ahead, const entry *root, const entry *following);
/* The stored object, which has yet to be verified; or NULL. */
const span *lookahead_find(const lookahead *ahead, const digest *id);
/* For each object that the walk opens. */
void lookahead_note(lookahead *ahead, const object *opened);
