#include "server/guests.h"

#include "base/clock.h"
#include "base/text.h"

status require_not_expired(const member *m) {
    if (!member_has_expired(m, clock_unix()))
        return OK;
    return failure(
        ERR_DENIED,
        "access denied: the guest %s expired at %s. An admin can change that with: reed user expire "
        "%s TIME",
        m->name, format_rfc3339(m->expires, 0).s, m->name);
}

status refuse_vault_to_guest(const member *guest) {
    return failure(ERR_DENIED,
                   "access denied: %s is a guest, and that is not a vault whose policy names them. See: reed "
                   "vault list",
                   guest->name);
}

/* Whoever once read a vault knows of it, and must be able to verify that it was deleted. */
static bool ever_named(server_request *request, const vault_state *vault) {
    for (uint32_t epoch = vault->head->epoch; epoch > 0; epoch--)
        if (may_read(view_record(request->keys, vault->view, epoch), request->member))
            return true;
    return false;
}

status view_vault_as_member(server_request *request, db *conn, const digest *hash, vault_state *out) {
    status result = view_vault(request->keys, conn, hash, out);
    if (!member_is_guest(request->member))
        return result;
    bool is_hidden =
        result == OK ? !ever_named(request, out) : result == ERR_NOT_FOUND || result == ERR_DAMAGED;
    return is_hidden ? refuse_vault_to_guest(request->member) : result;
}
