/* Registering services: the first half of reed/services.h. */
#include "client/admin/services.h"

#include "api/members.h"
#include "api/result.h"
#include "api/session.h"
#include "client/admin/threshold.h"
#include "net/socket.h"

reed_status reed_service_add(reed_operation *op, reed_session *handle, reed_enrollment *enrollment,
                             reed_enrollment_result **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(enrollment);
    API_SESSION_CALL(op, handle);
    if (!enrollment->address)
        return failure(ERR_USAGE, "a user or a host is added with reed_member_add");
    SCOPED(roster_change) change = {0};
    TRY(session_begin_roster_change(handle, &change));
    change.enrollees = &enrollment->enrollees;
    TRY(service_add(&change, enrollment->kind, enrollment->address));
    *out = enrollment_result_new(enrollment);
    return OK;
}

reed_status reed_service_list(reed_operation *op, reed_session *handle, reed_members **out) {
    REQUIRE_OUTPUT(out);
    API_SESSION_CALL(op, handle);
    session *s = session_of(handle);
    TRY(session_refresh(s));
    TRY(session_refuse_guest(s, "list the services"));
    *out = members_result_new(s->roster, LIST_SERVICES);
    return OK;
}

reed_status reed_service_remove(reed_operation *op, reed_session *handle, const char *name) {
    REQUIRE_ARGUMENT(name);
    API_SESSION_CALL(op, handle);
    SCOPED(roster_change) change = {0};
    TRY(session_begin_roster_change(handle, &change));
    return service_remove(&change, name);
}

reed_status reed_service_set_address(reed_operation *op, reed_session *handle, const char *name,
                                     const char *address) {
    REQUIRE_ARGUMENT(name);
    REQUIRE_ARGUMENT(address);
    API_SESSION_CALL(op, handle);
    SCOPED(roster_change) change = {0};
    TRY(session_begin_roster_change(handle, &change));
    return service_set_address(&change, name, address);
}

_Static_assert((int)REED_MAX_THRESHOLD == MAX_THRESHOLD, "the public limit is the roster's");

reed_status reed_service_set_threshold(reed_operation *op, reed_session *handle, uint32_t threshold,
                                       const reed_threshold_options *options, reed_threshold_result **out) {
    REQUIRE_OUTPUT(out);
    API_SESSION_CALL(op, handle);
    reed_threshold_options chosen;
    TRY(READ_OPTIONS(options, &chosen));
    SCOPED(roster_change) change = {0};
    TRY(session_begin_roster_change(handle, &change));
    threshold_options wanted = {.threshold = threshold,
                                .new_secret = chosen.new_secret,
                                .despite_unreachable = chosen.despite_unreachable};
    size_t previous = 0;
    TRY(service_set_threshold(&change, &wanted, &previous));
    *out = result_new(sizeof **out);
    **out = (reed_threshold_result){.previous_threshold = (uint32_t)previous,
                                    .threshold = threshold,
                                    .key_managers = (uint32_t)roster_count(change.draft, MEMBER_KEYD)};
    return OK;
}

uint32_t reed_session_threshold(reed_session *handle) {
    if (!handle)
        return 0;
    LOCK(&handle->lock);
    const team_roster *roster = session_of(handle)->roster;
    return roster_count(roster, MEMBER_KEYD) > 0 ? (uint32_t)roster_threshold(roster) : 0;
}

uint32_t reed_session_key_managers(reed_session *handle) {
    if (!handle)
        return 0;
    LOCK(&handle->lock);
    return (uint32_t)roster_count(session_of(handle)->roster, MEMBER_KEYD);
}

reed_status reed_service_address_validate(const char *address) {
    REQUIRE_ARGUMENT(address);
    return check_address(address);
}
