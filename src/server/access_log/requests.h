/* What a request leaves in the access log. All of it follows from what the server does, and none from what
 * the client says. A server without a log notes nothing. */
#pragma once

#include "server/authorize.h"

/* Counts a request that has succeeded, with a reply of that size. It never waits for a store. */
void access_note_request(const server_request *request, const operation_rule *rule, size_t reply_bytes);

/* A step that deletes, undeletes, holds or releases snapshots of the request's vault, or that vault itself.
 */
typedef struct {
    access_kind kind;
    request_step *step;
    void *context;
    const digests *snapshots; /* those that the step has changed; NULL for a vault */
} logged_deletion;
/* As request_transact with TURN_DELETE. If the step changes anything, the same entry adds a batch that says
 * who did it. A store that has no room for that gets the record later, like a read's. */
STATUS access_transact_deletion(server_request *request, const logged_deletion *deletion);
