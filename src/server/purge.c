#include "server/purge.h"

#include "base/stored_versions.h"
#include "server/dispersed.h"
#include "server/fallbacks/ending.h"
#include "server/fallbacks/erased.h"
#include "server/handlers.h"
#include "server/set_aside.h"
#include "server/strays.h"

status require_nothing_left_over(const pruning *prune) {
    if (prune->is_over_limit)
        return failure(ERR_FAILED,
                       "some files with old copies could not be rewritten, because they are damaged or the "
                       "store is full. An admin can find out with: reed repair");
    if (prune->kept_stray_packages || prune->kept_stray_packs)
        return failure(
            ERR_DAMAGED,
            "the store has %s that the journal does not name, and they stay while data is "
            "missing. An admin can take them in with reed recover, and then move the rest to damaged/",
            prune->kept_stray_packages ? "containers" : "packs");
    return OK;
}

status remove_unused_bytes(pruning *exact) {
    server_request *request = exact->request;
    exact->max_unused = (unused_limit){.unit = UNUSED_PER_MILLION, .amount = 0};
    exact->is_short_of_space = request_is_short_of_space(request);
    exact->silent_since = INT64_MAX;
    exact->removes_only_waste = true;
    vec_each (set, &exact->rewritten)
        TRY(remove_stray_blobs(exact, *set));
    TRY(prune_repack(exact));
    block_cache_clear(&request->server->blocks);
    TRY(require_nothing_left_over(exact));
    TRY(clear_set_aside_unused(request, (blob_set){0}));
    vec_each (vault, &exact->vaults) {
        TRY(clear_set_aside_unused(request, (blob_set){.vault = vault->view}));
        TRY(clear_set_aside_unused(request, (blob_set){.vault = vault->view, .is_wrapped = true}));
    }
    return OK;
}

/* If the purge is cut short, the next prune finishes it, and `status` says so meanwhile. What the erase has
 * retired may be kept, and then leaves remains of its own. */
static status note_remains(server_request *request, journal_turn *turn, void *context) {
    int64_t vault = request->vault->id;
    fallback_totals totals;
    (void)context;
    TRY(fallbacks_read_totals(turn->conn, vault, &totals));
    if (totals.subjects[FALLBACK_RETIREMENT] || totals.subjects[FALLBACK_SUBSTITUTION] || totals.erased.count)
        TRY(add_fallback(turn, &(fallback){.vault = vault, .kind = FALLBACK_ERASE}));
    return add_remains(turn, vault);
}

/* A prune of the request's vault, which gives up on all its unfinished backups. It takes in the vaults that
 * have ended, since no erase can reach those, and their claims would keep the same packages. */
static STATUS prune_vault(server_request *request) {
    SCOPED(pruning) prune = {.is_purge = true};
    TRY(prune_prepare(request, 0, &prune));
    prune.rewritten.n = 0;
    size_t kept = 0;
    vec_each (vault, &prune.vaults)
        if (vault->head->deleted || vault->view->id == request->vault->id)
            prune.vaults.at[kept++] = *vault;
    prune.vaults.n = kept;
    return prune_carry_out(&prune);
}

static STATUS prune_if_stores_are_level(server_request *request, bool *is_complete) {
    TRY(repository_may_delete(request->repo, is_complete));
    if (!*is_complete)
        return OK;
    TRY(prune_vault(request));
    return repository_may_delete(request->repo, is_complete);
}

status handle_purge(server_request *request) {
    purge_request args;
    purge_reply reply = {0};
    TRY(purge_request_decode(request->message, &args));
    if (request->roster->version < FORMAT_2)
        return failure(ERR_USAGE, "a purge takes format 2. An admin can run: reed upgrade");
    TRY(request_transact(request, TURN_DELETE, note_remains, NULL));
    status_saved pruned;
    status_save(&pruned, prune_if_stores_are_level(request, &reply.is_complete));
    /* A later prune makes up for this one, but none withholds anything. */
    if (!request->starts_again)
        TRY(withhold_erased_packages(request));
    TRY(status_restore(&pruned));
    purge_reply_encode(&reply, request->reply);
    return OK;
}
