/* reed_move of reed/repository.h. */
#include "server/move/move.h"

#include "api/call.h"
#include "api/locations.h"
#include "api/login.h"
#include "api/result.h"

static STATUS check_may_move(const member_login *login, const locations *wanted) {
    const member *self = login->session.self;
    if (!member_is_admin(self))
        return failure(ERR_DENIED, "access denied: only an admin may do that, and %s is none", self->name);
    TRY(connection_require_live(login->session.connection));
    if (login->stores.is_url)
        return failure(
            ERR_USAGE,
            "a move needs a directory as --repo, to keep config in. Make one with: reed -r DIRECTORY "
            "recover --data-store %s",
            login->stores.address);
    return require_format_for(wanted, session_format(&login->session));
}

reed_status reed_move(reed_operation *op, const reed_open_options *login_options,
                      const reed_move_options *options, reed_move_result **out) {
    REQUIRE_OUTPUT(out);
    API_CALL(op);
    reed_open_options opening;
    reed_move_options chosen;
    TRY(READ_OPTIONS(login_options, &opening));
    TRY(READ_OPTIONS(options, &chosen));
    TRY(check_repository_directory(opening.repository, "move"));
    SCOPED(locations) given = {0};
    named_locations named = {.data_store = chosen.data_store,
                             .key_store = chosen.key_store,
                             .dispersed_over = chosen.dispersed_over,
                             .need = chosen.need};
    TRY(read_locations(&named, true, &given));
    if (!given.data_store && given.sites.n == 0)
        return failure(ERR_USAGE,
                       "say where to with --data-store, which may be the repository's own directory");

    SCOPED(member_login) login = {0};
    SCOPED(locations) wanted = {0};
    TRY(member_login_open(&login, &opening));
    TRY(locations_apply(&given, login.stores.address, &wanted));
    TRY(check_may_move(&login, &wanted));
    move_report report = {0};
    TRY(repository_move(&login.stores, &wanted, opening.upload_limit, &report));

    *out = result_new(sizeof **out);
    **out = (reed_move_result){
        .files_copied = report.files, .bytes_copied = report.bytes, .files_removed = report.removed};
    return OK;
}
