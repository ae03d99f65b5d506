/* Opening a server, and taking each request through authorisation to its handler. */
#include "server/authorize.h"

/* After this many collisions with other writers, the client is told to try again later. */
enum { MAX_ATTEMPTS = 12 };

status server_open(repository *repo, const trust_anchor *anchor, uint64_t quota, server **out) {
    OWNED(server) s = xcalloc(1, sizeof *s);
    s->quota = quota;
    TRY(key_view_open(repo, anchor, &s->keys));
    *out = TAKE(s);
    return OK;
}

void server_close(server *s) {
    key_view_free(&s->keys);
    free(s);
}

status server_roster(server *s, team_roster **out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(s->keys.repo->catalog, &conn));
    return view_roster(&s->keys, conn, out);
}

static STATUS authorize_as_reader(server_request *request) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(request->repo->catalog, &conn));
    return authorize(request, conn);
}

static STATUS run_until_settled(server_request *request, const operation_rule *rule) {
    size_t reply_start = request->reply->n;
    status result = OK;
    for (request->attempt = 0; request->attempt < MAX_ATTEMPTS; request->attempt++) {
        request->reply->n = reply_start;
        request->starts_again = false;
        result = authorize_as_reader(request);
        if (result == OK)
            result = rule->run(request);
        if (!request->starts_again)
            break;
    }
    return result;
}

static void log_request(const server_request *request, const operation_rule *rule, status result) {
    server_event event = {
        .action = rule->action,
        .member = request->member ? request->member->name : "",
        .vault = request->head ? request->head->name : "",
        .audited = rule->audited,
        .result = result,
    };
    request->caller->log(request->caller->context, &event);
}

status server_handle(server *s, const caller *from, const message *received, buf *reply) {
    const operation_rule *rule = rule_for(received->op);
    if (!rule)
        return failure(ERR_USAGE, "this is a storage server, and it has no operation %d", received->op);
    server_request request = {
        .server = s,
        .repo = s->keys.repo,
        .keys = &s->keys,
        .caller = from,
        .message = received,
        .reply = reply,
    };
    status result = run_until_settled(&request, rule);
    if (from->log)
        log_request(&request, rule, result);
    team_roster_release(&request.roster);
    return result;
}
