/* Tells the directories that restic saved from those that only lead to a snapshot's paths.
 *
 * restic records each path as an absolute one, but builds its tree from the path as it was typed. So a path
 * may lie in the tree without any number of its first parts, and C:\Users lies there as /C/Users. */
#pragma once

#include "client/restic/tree.h"

typedef struct {
    strings paths;           /* sorted, and spelled as in the tree with a slash at the end */
    VEC(const char *) tails; /* sorted: each of those from each of its slashes on */
} routes;
routes routes_of(const strings *paths);
void routes_free(routes *r);

/* These are for a directory at the top of the tree, or in one that only leads on. */

/* If not, it was saved, whatever is in it. */
bool routes_may_pass(const routes *r, span path);
/* Whether all that is in it lies on the way to a path. */
bool routes_only_pass(const routes *r, span path, const restic_tree *tree);
