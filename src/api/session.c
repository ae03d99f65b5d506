#include "api/session.h"

#include "client/vault.h"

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

reed_status reed_open(reed_operation *op, const reed_open_options *options, reed_session **out) {
    REQUIRE_OUTPUT(out);
    API_CALL(op);
    reed_open_options chosen;
    TRY(READ_OPTIONS(options, &chosen));
    OWNED(reed_session) handle = session_new();
    TRY(member_login_open(&handle->login, &chosen));
    handle->has_authority = chosen.as_admin;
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

reed_status reed_passphrase_try(const reed_passphrase_request *request, reed_bytes passphrase) {
    REQUIRE_ARGUMENT(request);
    /* The request is the first field of the prompt that made it. */
    return passphrase_prompt_try((passphrase_prompt *)request,
                                 (span){.p = passphrase.data, .n = passphrase.size});
}

const char *reed_session_member(const reed_session *handle) {
    return handle->login.session.self->name;
}

const char *reed_session_default_vault(const reed_session *handle) {
    return default_vault_name(&handle->login.session);
}
