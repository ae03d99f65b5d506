/* What stands behind a reed_session. */
#pragma once

#include "api/call.h"
#include "api/login.h"
#include "base/threads.h"
#include "client/admin/roster_change.h"

struct reed_session {
    pthread_mutex_t lock; /* recursive, so that a callback may use the session too */
    member_login login;
    bool has_authority;
    /* Copies, because a refresh replaces the roster in which the member's name lies. */
    char member_name[NAME_SIZE], default_vault[NAME_SIZE];
};

typedef struct {
    reed_session *taken;
} session_turn;
/* Waits until no other thread uses the session, or until the operation is cancelled. */
STATUS session_turn_take(session_turn *turn, reed_session *handle);
void session_turn_free(session_turn *turn);

/* API_CALL for a function that uses a session. It also waits for the session's turn. */
#define API_SESSION_CALL(op, handle)                                                                         \
    REQUIRE_ARGUMENT(handle);                                                                                \
    API_CALL(op);                                                                                            \
    SCOPED(session_turn) turn_ = {0};                                                                        \
    TRY(session_turn_take(&turn_, handle))

static inline session *session_of(reed_session *handle) {
    return &handle->login.session;
}

/* Readies a change of the roster. ERR_DENIED unless the session was opened with the authority. */
STATUS session_begin_roster_change(reed_session *handle, roster_change *out);
