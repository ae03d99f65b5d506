/* What stands behind a reed_session. */
#pragma once

#include "api/call.h"
#include "base/threads.h"
#include "client/login.h"

struct reed_session {
    pthread_mutex_t lock; /* recursive, so that a callback may use the session too */
    member_login login;
    bool has_authority;
};

/* API_CALL for a function that uses a session. It also waits for the session's turn. */
#define API_SESSION_CALL(op, handle)                                                                         \
    REQUIRE_ARGUMENT(handle);                                                                                \
    API_CALL(op);                                                                                            \
    LOCK(&(handle)->lock)

static inline session *session_of(reed_session *handle) {
    return &handle->login.session;
}
