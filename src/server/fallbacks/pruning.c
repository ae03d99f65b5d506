/* What a prune does about fallbacks. */
#include "server/fallbacks/ending.h"
#include "server/prune.h"

static STATUS read_totals(const repository *repo, int64_t vault, fallback_totals *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(repo->catalog, &conn));
    return fallbacks_read_totals(conn, vault, out);
}

status prune_fallbacks(pruning *prune) {
    vec_each (vault, &prune->vaults) {
        fallback_totals totals;
        TRY(read_totals(prune->request->repo, vault->view->id, &totals));
        if (totals.has_any)
            TRY(end_expired_fallbacks(prune->request, *vault));
    }
    return OK;
}

status prune_find_remains(pruning *prune) {
    OWNED(db) conn = NULL;
    AUTO_FREE fallbacks found = {0};
    TRY(catalog_read(prune->request->repo->catalog, &conn));
    vec_each (vault, &prune->vaults) {
        TRY(fallbacks_find(conn, vault->view->id, FALLBACK_REMAINS, 0, &found));
        if (found.n)
            vec_add(&prune->remains, found.at[0]);
    }
    return OK;
}

/* One that was entered anew stands for bytes that this prune may have missed. */
static status end_remains(server_request *request, journal_turn *turn, void *context) {
    const fallbacks *remains = context;
    AUTO_FREE fallbacks now = {0};
    (void)request;
    vec_each (row, remains) {
        TRY(fallbacks_find(turn->conn, row->vault, FALLBACK_REMAINS, 0, &now));
        if (now.n && now.at[0].entry == row->entry)
            TRY(end_fallback(turn, row));
    }
    return OK;
}

status prune_remains(pruning *prune) {
    if (prune->remains.n == 0)
        return OK;
    SCOPED(pruning) exact = {.request = prune->request,
                             .max_unused = {.unit = UNUSED_PER_MILLION, .amount = 0},
                             .is_short_of_space = prune->is_short_of_space};
    vec_add(&exact.rewritten, (blob_set){0});
    vec_each (row, &prune->remains)
        *vec_push(&exact.rewritten) =
            (blob_set){.vault = vault_by_id(&prune->vaults, row->vault)->view, .is_wrapped = true};
    TRY(prune_repack(&exact));
    prune->report.repacked += exact.report.repacked;
    block_cache_clear(&prune->request->server->blocks);
    return exact.is_over_limit ? OK
                               : request_transact(prune->request, TURN_DELETE, end_remains, &prune->remains);
}
