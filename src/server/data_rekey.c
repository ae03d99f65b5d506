/* The beginning and the end of a data rekey. At the end, every copy goes that the vault's old stubs would
 * open and that no other vault reads. The catalog does not know which unused bytes those are, so all of them
 * go. */
#include "base/stored_versions.h"
#include "protocol/upkeep.h"
#include "server/dispersed.h"
#include "server/foreign.h"
#include "server/handlers.h"
#include "server/purge.h"
#include "server/set_aside.h"
#include "server/unwrapped.h"
#include "server/wrapped_copies.h"

static status begin(server_request *request, journal_turn *turn, void *context) {
    const wrapping_request *args = context;
    data_rekey before;
    TRY(data_rekeys_read(turn->conn, request->vault->id, &before));
    if (args->epoch < before.epoch || args->epoch > request->head->epoch + 1)
        return failure(ERR_STALE, "vault %s was rekeyed meanwhile", request->head->name);
    if (args->epoch == before.epoch && before.is_unfinished)
        return OK;
    return add_data_rekey(turn, request->vault->id,
                          (data_rekey){.epoch = args->epoch, .is_unfinished = true});
}

/* The epoch may be the next one, so that a crash right after its record leaves the mark too. */
status handle_begin_wrapping(server_request *request) {
    wrapping_request args;
    TRY(wrapping_request_decode(request->message, &args));
    if (request->roster->version < FORMAT_2)
        return failure(ERR_USAGE, "a data rekey takes format 2. An admin can run: reed upgrade");
    TRY(require_nothing_foreign(request, &request->vault->hash));
    return request_transact(request, TURN_ENTER, begin, &args);
}

static STATUS require_same_rekey(const server_request *request, db *conn, uint32_t epoch, data_rekey *now) {
    TRY(data_rekeys_read(conn, request->vault->id, now));
    if (now->epoch != epoch || epoch == 0)
        return failure(ERR_STALE, "another data rekey of vault %s has begun", request->head->name);
    return OK;
}

static STATUS remove_unused_packages(server_request *request) {
    SCOPED(pruning) prune = {.max_unused = {.unit = UNUSED_PER_MILLION, .amount = 0},
                             .spares_no_package = true};
    TRY(prune_prepare(request, DEFAULT_ABANDON_SECONDS, &prune));
    prune.rewritten.n = 0;
    vec_add(&prune.rewritten, (blob_set){0});
    *vec_push(&prune.rewritten) = (blob_set){.vault = request->vault, .is_wrapped = true};
    TRY(prune_carry_out(&prune));
    /* Stubs open nothing in a pack. */
    prune.kept_stray_packs = false;
    return require_nothing_left_over(&prune);
}

static status end(server_request *request, journal_turn *turn, void *context) {
    const end_wrapping_request *args = context;
    data_rekey now;
    AUTO_FREE serials empty = {0};
    size_t in_use;
    TRY(require_same_rekey(request, turn->conn, args->epoch, &now));
    TRY(blobs_list_older(turn->conn, wrapped_holder(request->vault->id), args->epoch, &empty, &in_use));
    if (in_use > 0 || empty.n > 0)
        return failure(ERR_STALE, "vault %s still has packages under older keys", request->head->name);
    return now.is_unfinished ? add_data_rekey(turn, request->vault->id, (data_rekey){.epoch = args->epoch})
                             : OK;
}

static status reopen(server_request *request, journal_turn *turn, void *context) {
    (void)context;
    return reopen_data_rekey(turn, request->vault->id);
}

/* A backup that heals a package reopens only a data rekey that has ended. So the search for those that were
 * healed earlier comes after the end, and takes it back unless it passes. */
static STATUS end_unless_any_left_out(server_request *request, end_wrapping_request *args) {
    TRY(request_transact(request, TURN_DELETE, end, args));
    status_saved searched;
    status_save(&searched, require_none_left_out(request, args->epoch));
    if (searched.code == OK)
        return OK;
    TRY(request_transact(request, TURN_ENTER, reopen, NULL));
    return status_restore(&searched);
}

/* An owner who could end that of a coming epoch would make their own revocation pass over the vault. */
static STATUS check_rekey(const server_request *request, uint32_t epoch) {
    if (epoch > request->head->epoch)
        return failure(ERR_STALE, "vault %s has yet to get the key of its data rekey", request->head->name);
    OWNED(db) conn = NULL;
    data_rekey now;
    TRY(catalog_read(request->repo->catalog, &conn));
    return require_same_rekey(request, conn, epoch, &now);
}

status handle_end_wrapping(server_request *request) {
    end_wrapping_request args;
    TRY(end_wrapping_request_decode(request->message, &args));
    TRY(check_rekey(request, args.epoch));
    /* While a site of a dispersal keeps old copies, the data rekey stays unfinished. */
    bool may_delete;
    TRY(repository_may_delete(request->repo, &may_delete));
    if (!may_delete)
        return OK;
    TRY(remove_unused_packages(request));
    block_cache_clear(&request->server->blocks);
    /* What was set aside may be the best copy of a package that could not be read. */
    if (!args.is_complete)
        return OK;
    TRY(clear_set_aside_packages(request, args.epoch));
    TRY(repository_may_delete(request->repo, &may_delete));
    return may_delete ? end_unless_any_left_out(request, &args) : OK;
}
