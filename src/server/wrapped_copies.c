#include "server/wrapped_copies.h"

status require_data_rekey(const server_request *request, db *conn, uint32_t *epoch) {
    data_rekey rekey;
    TRY(data_rekeys_read(conn, request->vault->id, &rekey));
    if (!rekey.is_unfinished)
        return failure(ERR_STALE, "vault %s has no data rekey under way", request->head->name);
    *epoch = rekey.epoch;
    return OK;
}

status add_data_rekey(journal_turn *turn, int64_t vault, data_rekey rekey) {
    return turn_add(turn, &(change){.kind = CHANGE_DATA_REKEY,
                                    .vault = vault,
                                    .epoch = rekey.epoch,
                                    .flag = rekey.is_unfinished});
}

status reopen_data_rekey(journal_turn *turn, int64_t vault) {
    data_rekey rekey;
    TRY(data_rekeys_read(turn->conn, vault, &rekey));
    if (!rekey.epoch || rekey.is_unfinished)
        return OK;
    rekey.is_unfinished = true;
    return add_data_rekey(turn, vault, rekey);
}

status drop_wrapped_copy(journal_turn *turn, const piece *copy) {
    return turn_add(turn, &(change){.kind = CHANGE_DROP_PACKAGE,
                                    .serial = copy->id,
                                    .old_blob = copy->blob,
                                    .old_size = copy->size});
}

status give_up_wrapped_copy(journal_turn *turn, int64_t vault, const piece *copy) {
    TRY(drop_wrapped_copy(turn, copy));
    return reopen_data_rekey(turn, vault);
}
