#include "api/session.h"

#include "base/clock.h"
#include "client/passphrase.h"
#include "client/vault.h"

#include <stdio.h>

#define TURN_POLL_SECONDS 0.1

DEFINE_OWNED(reed_session, reed_close)

static reed_session *session_new(void) {
    reed_session *handle = xcalloc(1, sizeof *handle);
    pthread_mutexattr_t recursive;
    pthread_mutexattr_init(&recursive);
    pthread_mutexattr_settype(&recursive, PTHREAD_MUTEX_RECURSIVE);
    pthread_mutex_init(&handle->lock, &recursive);
    pthread_mutexattr_destroy(&recursive);
    return handle;
}

status session_turn_take(session_turn *turn, reed_session *handle) {
    while (!turn->taken) {
        struct timespec deadline = deadline_after(TURN_POLL_SECONDS);
        if (pthread_mutex_timedlock(&handle->lock, &deadline) == 0)
            turn->taken = handle;
        TRY(check_cancelled());
    }
    connection_begin_call(session_of(handle)->connection);
    return OK;
}

void session_turn_free(session_turn *turn) {
    if (turn->taken)
        pthread_mutex_unlock(&turn->taken->lock);
}

reed_status reed_open(reed_operation *op, const reed_open_options *options, reed_session **out) {
    REQUIRE_OUTPUT(out);
    API_CALL(op);
    reed_open_options chosen;
    TRY(READ_OPTIONS(options, &chosen));
    OWNED(reed_session) handle = session_new();
    TRY(member_login_open(&handle->login, &chosen));
    handle->has_authority = chosen.as_admin;
    const session *s = session_of(handle);
    snprintf(handle->member_name, sizeof handle->member_name, "%s", s->self->name);
    snprintf(handle->default_vault, sizeof handle->default_vault, "%s", default_vault_name(s));
    *out = TAKE(handle);
    return OK;
}

void reed_close(reed_session *handle) {
    if (!handle)
        return;
    /* Closing a connection writes to it, and the peer may be gone. */
    SCOPED(api_call) call = {0};
    BEST_EFFORT(api_call_enter(&call, NULL));
    member_login_free(&handle->login);
    pthread_mutex_destroy(&handle->lock);
    free(handle);
}

reed_status reed_session_refresh(reed_operation *op, reed_session *handle) {
    API_SESSION_CALL(op, handle);
    return session_refresh(session_of(handle));
}

status session_begin_roster_change(reed_session *handle, roster_change *out) {
    if (!handle->has_authority)
        return failure(ERR_DENIED, "access denied: that takes the authority, so the session must be opened "
                                   "as an admin's");
    *out = (roster_change){.s = session_of(handle), .custody = &handle->login.custody};
    return OK;
}

reed_status reed_passphrase_try(const reed_passphrase_request *request, reed_bytes passphrase) {
    REQUIRE_ARGUMENT(request);
    if (passphrase.size)
        REQUIRE_ARGUMENT(passphrase.data);
    /* The request is the first field of the prompt that made it. */
    return passphrase_prompt_try((passphrase_prompt *)request,
                                 (span){.p = passphrase.data, .n = passphrase.size});
}

uint32_t reed_session_format(reed_session *handle) {
    if (!handle)
        return 0;
    LOCK(&handle->lock);
    return session_format(session_of(handle));
}

const char *reed_session_member(const reed_session *handle) {
    return handle ? handle->member_name : NULL;
}

const char *reed_session_default_vault(const reed_session *handle) {
    return handle ? handle->default_vault : NULL;
}
