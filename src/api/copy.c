#include "client/transfer/copy.h"
#include "api/snapshot.h"
#include "api/transfer.h"

static STATUS read_copy_options(const reed_copy_options *options, copy_options *out) {
    reed_copy_options given;
    TRY(READ_OPTIONS(options, &given));
    if (given.all == (given.snapshots.count > 0))
        return failure(ERR_USAGE, "either name the snapshots to copy, or give --all");
    out->folder = given.folder;
    out->to_vault_name = given.to_vault;
    out->dry_run = given.dry_run;
    TRY(read_strings(given.snapshots, "snapshots", &out->names));
    return read_history_filter(given.filter, &out->filter, &out->vault_name);
}

reed_status reed_copy(reed_operation *op, reed_session *from, reed_session *to,
                      const reed_copy_options *options, reed_transfer_result **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(from);
    REQUIRE_ARGUMENT(to);
    /* Two copies in opposite directions take the sessions in the same order. */
    bool source_is_first = (uintptr_t)from < (uintptr_t)to;
    reed_session *first = source_is_first ? from : to;
    API_SESSION_CALL(op, first);
    SCOPED(session_turn) second = {0};
    TRY(session_turn_take(&second, source_is_first ? to : from));

    SCOPED(copy_options) chosen = {0};
    SCOPED(transfer) copies = {0};
    TRY(read_copy_options(options, &chosen));
    status result = copy_snapshots(session_of(from), session_of(to), &chosen, &copies);
    if (copies.done.n || result == OK)
        *out = transfer_result_new(&copies);
    return result;
}
