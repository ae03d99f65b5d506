/* reed_upgrade, of reed/repository.h. */
#include "client/admin/upgrade.h"

#include "api/result.h"
#include "api/session.h"

reed_status reed_upgrade(reed_operation *op, reed_session *handle, const reed_upgrade_options *options,
                         reed_upgrade_result **out) {
    REQUIRE_OUTPUT(out);
    API_SESSION_CALL(op, handle);
    reed_upgrade_options chosen;
    TRY(READ_OPTIONS(options, &chosen));
    SCOPED(roster_change) change = {0};
    TRY(session_begin_roster_change(handle, &change));
    change.dry_run = chosen.dry_run;
    format_change done = {0};
    TRY(repository_upgrade(&change, chosen.despite_unreachable, &done));
    *out = result_new(sizeof **out);
    **out = (reed_upgrade_result){.previous_format = done.from, .format = done.to};
    return OK;
}
