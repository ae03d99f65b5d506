/* Entering suspensions and lifts, and finding the statement that is current. */
#include "server/suspensions.h"

#include "access/suspension.h"
#include "catalog/suspensions.h"
#include "server/handlers.h"

enum { SLOTS_PER_PAGE = 1024 };

/* Anyone who can write to the key store can enter a row. So those that do not verify are passed over, and
 * so are those that claim a later version. A real one of those would come in a new kind of change. */
status find_current_suspension(db *conn, const team_roster *roster, uint32_t slot, suspension *out) {
    SCOPED(suspension_row) row = {0};
    for (;;) {
        suspension_free(out);
        TRY(suspensions_read_earlier(conn, slot, &row));
        if (row.bytes.n == 0)
            return OK;
        if (suspension_decode(buf_span(&row.bytes), out) != OK)
            continue;
        if (out->slot == slot && suspension_ordinal(out) == row.ordinal && suspension_verifies(out, roster))
            return OK;
    }
}

status require_not_suspended(const server_request *request, db *conn) {
    const char *name = request->member->name;
    SCOPED(suspension) current = {0};
    TRY(find_current_suspension(conn, request->roster, request->member->slot, &current));
    if (!suspension_holds(&current, request->roster))
        return OK;
    const char *admin = roster_name(request->roster, current.signer);
    if (current.purpose == SUSPENDED_TO_TAKE_ATTRIBUTES)
        return failure(ERR_UNAVAILABLE, "%s is suspended until %s has finished changing their attributes",
                       name, admin);
    return failure(ERR_DENIED,
                   "access denied: %s was suspended by %s. An admin can lift that with: reed user resume %s",
                   name, admin, name);
}

status require_endorsed_suspensions(const server_request *request, db *conn, const team_roster *next) {
    AUTO_FREE serials slots = {0};
    SCOPED(suspension) before = {0};
    SCOPED(suspension) after = {0};
    TRY(suspensions_list_slots(conn, 0, INT32_MAX, &slots));
    vec_each (slot, &slots) {
        TRY(find_current_suspension(conn, request->roster, (uint32_t)*slot, &before));
        if (before.bytes.n == 0 || suspension_verifies(&before, next))
            continue;
        TRY(find_current_suspension(conn, next, before.slot, &after));
        if (suspension_holds(&before, next) != suspension_holds(&after, next))
            return failure(ERR_STALE,
                           "the roster would undo the suspension of %s, or its lift. Release 1.0 cannot "
                           "carry those over, so use a newer reed",
                           roster_name(next, before.slot));
    }
    return OK;
}

status handle_get_suspensions(server_request *request) {
    get_suspensions_request args;
    TRY(get_suspensions_request_decode(request->message, &args));
    OWNED(db) conn = NULL;
    AUTO_FREE serials slots = {0};
    TRY(catalog_read(request->repo->catalog, &conn));
    /* One slot beyond the page tells where the next one starts. */
    TRY(suspensions_list_slots(conn, args.first, SLOTS_PER_PAGE + 1, &slots));

    get_suspensions_reply reply = {0};
    SCOPED(buf) statements = {0};
    SCOPED(suspension) current = {0};
    for (size_t i = 0; i < slots.n; i++) {
        const member *m = roster_slot(request->roster, (uint32_t)slots.at[i]);
        if (!m)
            break;
        if (i == SLOTS_PER_PAGE || statements.n >= BATCH_BYTES) {
            reply.next = m->slot;
            break;
        }
        if (m->removed)
            continue;
        TRY(find_current_suspension(conn, request->roster, m->slot, &current));
        if (current.bytes.n)
            blob_list_append(&statements, buf_span(&current.bytes));
    }
    reply.statements.encoded = buf_span(&statements);
    get_suspensions_reply_encode(&reply, request->reply);
    return OK;
}

/* Nobody can suspend themselves, and the signer is not suspended. So one admin is always left. If that one's
 * keys are lost, another may lift their own suspension, but only with the stores in their own hands. */
static STATUS require_right_to_sign(const server_request *request, db *conn, const suspension *next) {
    if (next->signer != request->member->slot || !suspension_verifies(next, request->roster))
        return failure(ERR_DENIED,
                       "access denied: the suspension is not signed by the caller and the authority");
    if (next->slot != next->signer)
        return require_not_suspended(request, conn);
    if (next->purpose != SUSPENSION_LIFTED || !request->server->is_embedded)
        return failure(ERR_DENIED, "access denied: admins cannot suspend or resume themselves");
    return OK;
}

static status add_suspension(server_request *request, journal_turn *turn, void *context) {
    const suspension *next = context;
    SCOPED(suspension) current = {0};
    TRY(find_current_suspension(turn->conn, request->roster, next->slot, &current));
    /* An earlier try of the same request has entered it. */
    if (digest_equal(&current.hash, &next->hash))
        return OK;
    if (next->roster_number != request->roster->number)
        return failure(ERR_STALE, "another admin changed the roster meanwhile");
    TRY(require_right_to_sign(request, turn->conn, next));
    if (next->sequence != current.sequence + 1)
        return failure(ERR_STALE, "another admin suspended or resumed %s meanwhile",
                       roster_name(request->roster, next->slot));
    return turn_add(turn, &(change){.kind = CHANGE_SUSPENSION,
                                    .signer = next->slot,
                                    .amount = suspension_ordinal(next),
                                    .items = buf_span(&next->bytes)});
}

status handle_put_suspension(server_request *request) {
    put_suspension_request args;
    SCOPED(suspension) next = {0};
    TRY(put_suspension_request_decode(request->message, &args));
    TRY(suspension_decode(args.statement, &next));
    /* It may use the reserve, so that a member cannot put it off by filling the store. */
    return request_transact(request, TURN_DELETE, add_suspension, &next);
}
