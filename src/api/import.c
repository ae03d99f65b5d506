#include "client/restic/import.h"

#include "api/snapshot.h"
#include "api/transfer.h"

struct reed_restic {
    restic_repository *repo;
};

reed_status reed_restic_open(reed_operation *op, const char *address, reed_restic **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(address);
    API_CALL(op);
    restic_repository *repo;
    TRY(restic_repository_open(address, &repo));
    *out = xcalloc(1, sizeof **out);
    (*out)->repo = repo;
    return OK;
}

reed_status reed_restic_unlock(reed_operation *op, reed_restic *from, reed_bytes password,
                               const char *key_hint) {
    REQUIRE_ARGUMENT(from);
    REQUIRE_ARGUMENT(password.data || password.size == 0);
    API_CALL(op);
    return restic_repository_unlock(from->repo, (span){password.data, password.size}, key_hint);
}

void reed_restic_close(reed_restic *from) {
    if (from)
        restic_repository_close(from->repo);
    free(from);
}

reed_status reed_import_restic(reed_operation *op, reed_session *opened, reed_restic *from,
                               const reed_import_options *options, reed_transfer_result **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(from);
    API_SESSION_CALL(op, opened);
    reed_import_options given;
    SCOPED(strings) names = {0};
    SCOPED(history_filter) filter = {0};
    const char *vault_name;
    TRY(READ_OPTIONS(options, &given));
    TRY(read_strings(given.snapshots, "snapshots", &names));
    TRY(read_history_filter(given.filter, &filter, &vault_name));
    if (filter.only_deleted)
        return failure(ERR_USAGE, "restic keeps no deleted snapshots");
    if (!from->repo->is_unlocked)
        return failure(ERR_USAGE, "the restic repository has not been unlocked");

    SCOPED(restic_choice) choice = {0};
    SCOPED(transfer) to = {0};
    TRY(restic_choose_snapshots(from->repo, &names, &filter, &choice));
    TRY(transfer_open(session_of(opened), vault_name, "import", given.dry_run, &to));
    status outcome = import_from_restic(from->repo, &choice, session_of(opened)->threads, &to);
    *out = transfer_result_new(&to);
    return outcome;
}
