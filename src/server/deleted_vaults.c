#include "server/deleted_vaults.h"

#include "base/text.h"
#include "server/access_log/requests.h"
#include "server/handlers.h"
#include "server/keeping.h"

status refuse_deleted_vault(const server_request *request) {
    const char *name = request->head->name;
    if (!may_govern(request->head, request->member) || request->vault_deletion.has_expired)
        return failure(ERR_NOT_FOUND, "vault %s was deleted", name);
    return failure(ERR_NOT_FOUND, "vault %s was deleted. Bring it back with: reed undelete --vault %s", name,
                   name);
}

status refuse_name_in_use(db *conn, vault_state holder) {
    const char *name = holder.head->name;
    deletion_mark mark;
    TRY(read_vault_deletion(conn, holder, &mark));
    if (mark.has_expired)
        return failure(
            ERR_EXISTS,
            "a deleted vault is still called %s. Its owner or an admin frees the name with: reed vault "
            "delete %s",
            name, name);
    if (mark.is_deleted)
        return failure(ERR_EXISTS,
                       "a deleted vault keeps the name %s until it expires. See: reed vault list --deleted",
                       name);
    return failure(ERR_EXISTS, "there is a vault called %s already", name);
}

static STATUS refuse_held_vault(const server_request *request) {
    return failure(
        ERR_DENIED,
        "vault %s has snapshots that are held, so it cannot be deleted. See: reed snapshots --vault %s",
        request->head->name, request->head->name);
}

status end_keeping_of_vault(const server_request *request, journal_turn *turn) {
    vault_keeping keeping;
    TRY(read_vault_keeping(request, turn->conn, request->vault->id, &keeping));
    if (keeping.has_hold)
        return refuse_held_vault(request);
    if (keeping.until && !request->vault_deletion.has_expired)
        return failure(
            ERR_DENIED,
            "vault %s must be kept for a time after it is deleted, so it cannot be deleted for good now. "
            "Delete it with a newer reed",
            request->head->name);
    return request->vault_deletion.until ? turn_put_mark(turn, &request->vault->hash, &(deletion_mark){0})
                                         : OK;
}

typedef struct {
    delete_vault_request args;
    expiry_reply reply;
} vault_deletion;

/* With nothing to keep it changes nothing, and the client goes on to sign the final record. */
static status mark_vault(server_request *request, journal_turn *turn, void *context) {
    vault_deletion *deletion = context;
    vault_keeping keeping;
    TRY(read_vault_keeping(request, turn->conn, request->vault->id, &keeping));
    if (keeping.has_hold)
        return refuse_held_vault(request);
    const deletion_mark *earlier = &request->vault_deletion;
    if (earlier->is_deleted) {
        deletion->reply.until = earlier->has_expired ? 0 : earlier->until;
        return OK;
    }
    deletion->reply.until = keeping.until;
    if (!keeping.until)
        return OK;
    deletion_mark mark = mark_by_caller(request, true, keeping.until);
    mark.signature = deletion->args.signature;
    if (!vault_deletion_is_proven(&mark, request->head, request->roster))
        return failure(ERR_DENIED, "access denied: the deletion is not signed by the caller");
    return turn_put_mark(turn, &request->vault->hash, &mark);
}

status handle_delete_vault(server_request *request) {
    vault_deletion deletion = {0};
    TRY(delete_vault_request_decode(request->message, &deletion.args));
    TRY(access_transact_deletion(
        request, &(logged_deletion){.kind = ACCESS_DELETE_VAULT, .step = mark_vault, .context = &deletion}));
    expiry_reply_encode(&deletion.reply, request->reply);
    return OK;
}

static status unmark_vault(server_request *request, journal_turn *turn, void *context) {
    (void)context;
    const deletion_mark *earlier = &request->vault_deletion;
    if (earlier->has_expired)
        return failure(ERR_NOT_FOUND, "vault %s was deleted, and expired at %s", request->head->name,
                       format_rfc3339(earlier->until, 0).s);
    if (!earlier->is_deleted)
        return OK;
    deletion_mark mark = mark_by_caller(request, false, earlier->until);
    return turn_put_mark(turn, &request->vault->hash, &mark);
}

status handle_undelete_vault(server_request *request) {
    undelete_vault_request args;
    TRY(undelete_vault_request_decode(request->message, &args));
    return access_transact_deletion(request,
                                    &(logged_deletion){.kind = ACCESS_UNDELETE_VAULT, .step = unmark_vault});
}
