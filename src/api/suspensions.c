/* The calls of reed/members.h that suspend and resume. */
#include "api/suspensions.h"

#include "api/result.h"
#include "api/session.h"
#include "client/admin/suspend.h"

_Static_assert((int)REED_SUSPENDED_UNTIL_RESUMED == SUSPENDED_UNTIL_RESUMED &&
                   (int)REED_SUSPENDED_TO_REVOKE == SUSPENDED_TO_REVOKE &&
                   (int)REED_SUSPENDED_TO_REPLACE == SUSPENDED_TO_REPLACE &&
                   (int)REED_SUSPENDED_TO_TAKE_ATTRIBUTES == SUSPENDED_TO_TAKE_ATTRIBUTES &&
                   (int)REED_SUSPENDED_TO_ROTATE == SUSPENDED_TO_ROTATE,
               "the public purposes have the numbers that a suspension stores");

const char *reed_suspension_purpose_name(reed_suspension_purpose purpose) {
    static const char *const names[] = {
        [REED_SUSPENDED_UNTIL_RESUMED] = "suspend", [REED_SUSPENDED_TO_REVOKE] = "revoke",
        [REED_SUSPENDED_TO_REPLACE] = "replace",    [REED_SUSPENDED_TO_TAKE_ATTRIBUTES] = "revoke_attributes",
        [REED_SUSPENDED_TO_ROTATE] = "rotate",
    };
    return (unsigned)purpose < COUNT(names) ? names[purpose] : NULL;
}

const reed_suspension *result_suspension(void *result, const suspension *held, const team_roster *roster) {
    if (!held)
        return NULL;
    AUTO_FREE char *advice = suspension_advice(held, roster);
    reed_suspension *copy = result_add(result, 1, sizeof *copy);
    *copy = (reed_suspension){.member = result_text(result, roster_name(roster, held->slot)),
                              .admin = result_text(result, roster_name(roster, held->signer)),
                              .since = {.seconds = held->time},
                              .purpose = (reed_suspension_purpose)held->purpose,
                              .attributes = result_strings(result, &held->attributes),
                              .advice = result_text(result, advice)};
    return copy;
}

reed_status reed_member_suspend(reed_operation *op, reed_session *handle, const char *name, bool *changed) {
    REQUIRE_ARGUMENT(name);
    REQUIRE_ARGUMENT(changed);
    API_SESSION_CALL(op, handle);
    SCOPED(roster_change) change = {0};
    TRY(session_begin_roster_change(handle, &change));
    return member_suspend(&change, name, changed);
}

reed_status reed_member_resume(reed_operation *op, reed_session *handle, const char *name, bool *changed) {
    REQUIRE_ARGUMENT(name);
    REQUIRE_ARGUMENT(changed);
    API_SESSION_CALL(op, handle);
    SCOPED(roster_change) change = {0};
    TRY(session_begin_roster_change(handle, &change));
    return member_resume(&change, name, changed);
}
