/* What a commit in place does about the snapshot that the new one stands in for. All of it is within the turn
 * of that commit. */
#pragma once

#include "format/snapshot.h"
#include "server/request.h"

/* Checks that `root` may stand in for the original, and enters the original's fate. The stand-in of a deleted
 * snapshot gets its mark. */
STATUS replace_original(const server_request *request, journal_turn *turn,
                        const commit_in_place_request *args, const snapshot *root);
/* The same for a stand-in that is committed already: by an earlier try, or with another fate for the
 * original. */
STATUS replace_original_again(const server_request *request, journal_turn *turn,
                              const commit_in_place_request *args, const snapshot *root);
