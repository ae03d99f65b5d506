/* reed/authority.h. */
#include "api/keys.h"
#include "api/result.h"
#include "api/session.h"
#include "api/vaults.h"
#include "client/admin/rotation.h"

reed_status reed_authority_change_passphrase(reed_operation *op, const reed_open_options *login_options,
                                             reed_new_passphrase passphrase) {
    API_CALL(op);
    reed_open_options opening;
    TRY(READ_OPTIONS(login_options, &opening));
    SCOPED(member_login) login = {0};
    TRY(member_login_authority_only(&login, &opening));
    return authority_change_passphrase(&login.custody, passphrase);
}

reed_status reed_authority_export(reed_operation *op, const reed_open_options *login_options,
                                  const char *file, const reed_authority_export_options *options) {
    REQUIRE_ARGUMENT(file);
    API_CALL(op);
    reed_open_options opening;
    reed_authority_export_options chosen;
    TRY(READ_OPTIONS(login_options, &opening));
    TRY(READ_OPTIONS(options, &chosen));
    SCOPED(member_login) login = {0};
    TRY(member_login_authority_only(&login, &opening));
    return custody_export(&login.custody, file, chosen.remove);
}

reed_status reed_authority_rotate(reed_operation *op, reed_session *handle,
                                  const reed_rotate_options *options, reed_rotate_result **out) {
    REQUIRE_OUTPUT(out);
    API_SESSION_CALL(op, handle);
    reed_rotate_options chosen;
    TRY(READ_OPTIONS(options, &chosen));
    SCOPED(roster_change) change = {0};
    TRY(session_begin_roster_change(handle, &change));
    change.despite_damage = chosen.despite_damage;
    SCOPED(vault_outcomes) outcomes = {0};
    TRY(authority_rotate_with_passphrase(&change, chosen.passphrase, chosen.lazy, &outcomes));

    const team_roster *roster = change.s->roster;
    reed_rotate_result *result = result_new(sizeof *result);
    *result = (reed_rotate_result){.root_key = public_sign_key(&roster->root),
                                   .generation = roster->generation,
                                   .vaults = result_rekeyed_vaults(result, &outcomes),
                                   .old_copy_in_store = custody_has_copy_in_store(change.custody)};
    *out = result;
    return vault_outcomes_check(&outcomes);
}
